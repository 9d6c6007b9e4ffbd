"""What short sequences buy a larger backbone: the cost of a training step, and of writing."""

import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch

from corpora import load_corpus
from models import Contender, build

# 20.5 million weights
BACKBONE = {"hidden_size": 512, "intermediate_size": 1536, "num_hidden_layers": 6, "num_attention_heads": 8}
CONTEXTS = (1000, 4000, 16_000, 64_000)
WRITTEN_CHARACTERS = 500


def peak_bytes() -> int:
    """The most memory that this process has held. `ru_maxrss` would count its parent's too."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


def writing_speed(contender: Contender, text: str) -> float:
    """Characters a CPU-second. The model is untrained, so it is made to choose the ids of real text."""
    ids = contender.encode(text).tolist()
    start = time.process_time()
    written = contender.model.eval().generate(
        torch.tensor([ids[:1]]),
        max_length=len(ids),
        do_sample=True,
        prefix_allowed_tokens_fn=lambda _, so_far: [ids[len(so_far)]],
    )
    seconds = time.process_time() - start
    return len(contender.tokenizer.decode(written[0, 1:])) / seconds


def measure(name: str, bpe_text: str, text: str, contexts: tuple[int, ...]) -> dict[str, Any]:
    """Takes a step of AdamW at each context. They grow, so the peak after each is its own."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    contender = build(name, bpe_text, **BACKBONE)
    speed = writing_speed(contender, text[:WRITTEN_CHARACTERS])
    model = contender.model.train()
    optimizer = torch.optim.AdamW(model.parameters(), 1e-4, fused=True)
    steps = []
    for characters in (100, *contexts):  # the first warms up
        ids = contender.encode(text[:characters]).long()[None]
        start = time.process_time()
        model(ids, labels=ids, use_cache=False).loss.backward()
        optimizer.step()
        optimizer.zero_grad()
        steps.append(
            {"characters": characters, "seconds": time.process_time() - start, "bytes": peak_bytes()}
        )
    return {"model": name, "weights": contender.weights(), "writingSpeed": speed, "steps": steps[1:]}


def measure_contexts(contexts: tuple[int, ...] = CONTEXTS) -> list[dict[str, Any]]:
    """Each model gets a new process, so that its memory is its own."""
    english = load_corpus("english")
    results = []
    for name in ("words", "fixed", "bpe"):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results.append(pool.submit(measure, name, english.train, english.test, contexts).result())
    return results
