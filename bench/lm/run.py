"""Trains and scores the models, and writes what it finds to a folder. main.ts reports it."""

import argparse
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch

from context import measure_contexts
from corpora import UNSEEN_LANGUAGES, declaration, load_corpus, with_typos
from models import build
from training import score, train, window_for

MODELS = {"english": ("words", "rows", "fixed", "zeros", "bpe"), "mixed": ("words", "fixed", "zeros", "bpe")}
PROMPTS = {"english": "The people of the United States", "mixed": "Эта программа выводит список"}
CURVE_POINTS = 6
WRITING_TURNS = 5


def excerpts(text: str, characters: int) -> str:
    """Forty passages from across a text, in all about `characters` long."""
    starts = range(0, len(text), len(text) // 40 + 1)
    return "".join(text[start : start + characters // 40] for start in starts)


class Run:
    """One model in training."""

    def __init__(self, name: str, text: str, seconds: float) -> None:
        self.name = name
        self.contender = build(name, text)
        model, _, batch, rate = self.contender
        ids = self.contender.encode(text)
        self.window = window_for(text, ids)
        self.steps = train(model, ids, self.window, batch, rate, seconds)
        self.step_characters = batch * self.window * len(text) / len(ids)
        self.spent = 0.0
        self.characters = 0.0
        self.curve: list[tuple[float, float]] = []
        self.samples: list[str] = []
        self.writing_seconds = 0.0

    def train_until(self, seconds: float) -> None:
        while self.spent < seconds:
            self.spent = next(self.steps)
            self.characters += self.step_characters

    def bits(self, text: str) -> float:
        """The cost of a whole text. A newline goes first, since a model's first id is never scored."""
        ids = torch.cat([self.contender.encode("\n"), self.contender.encode(text)])
        return score(self.contender.model, ids, self.window)

    def write(self, prompt: str) -> None:
        """Goes on from a prompt, to the end of the window that it has trained with."""
        model, tokenizer, _, _ = self.contender
        inputs = tokenizer(prompt, return_tensors="pt")
        start = time.process_time()
        ids = model.eval().generate(**inputs, max_length=self.window, do_sample=True, temperature=0.7)
        self.writing_seconds += time.process_time() - start
        self.samples.append(tokenizer.decode(ids[0]).removeprefix(prompt))

    def result(self, test: str) -> dict[str, Any]:
        unseen = [declaration(language) for language in UNSEEN_LANGUAGES]
        return {
            "model": self.name,
            "weights": self.contender.weights(),
            "steps": self.contender.steps(test) / len(test),
            "trainingSpeed": self.characters / self.spent,
            "writingSpeed": sum(map(len, self.samples)) / self.writing_seconds,
            "test": self.bits(test) / len(test),
            "typos": self.bits(with_typos(test)) / len(with_typos(test)),
            "unseen": max(self.bits(text) / len(text.encode()) for text in unseen),
            "curve": self.curve,
            "sample": self.samples[0],
        }


def compare(corpus: str, seconds: int, seed: int) -> list[dict[str, Any]]:
    """The models take turns, since what a CPU-second achieves depends on the machine's other work."""
    torch.manual_seed(seed)
    splits = load_corpus(corpus)
    runs = [Run(name, splits.train, seconds) for name in MODELS[corpus]]
    glimpse = excerpts(splits.test, 16_000)
    points = {seconds * point // CURVE_POINTS for point in range(1, CURVE_POINTS + 1)}
    for second in range(1, seconds + 1):
        for run in runs:
            run.train_until(second)
            if second in points:
                run.curve.append((run.spent, run.bits(glimpse) / len(glimpse)))
    for _ in range(WRITING_TURNS):
        for run in runs:
            run.write(PROMPTS[corpus])
    return [run.result(excerpts(splits.test, 160_000)) for run in runs]


def saved(path: Path, resume: bool, job: Callable[[], Any]) -> Any:
    """Does a job, and keeps its result."""
    if not (resume and path.exists()):
        print(path.stem, file=sys.stderr)
        path.write_text(json.dumps(job()))
    return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=int, default=195, help="CPU time for each model")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--resume", action="store_true", help="keep the parts that have finished")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)

    results = {}
    for corpus in MODELS:
        path = args.folder / f"{corpus}-seed{args.seed}-{args.seconds}s.json"
        results[corpus] = saved(path, args.resume, partial(compare, corpus, args.seconds, args.seed))
    results["contexts"] = saved(args.folder / "contexts.json", args.resume, measure_contexts)
    (args.folder / "results.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main()
