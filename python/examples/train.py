"""Trains a small language model on the .txt files in a folder, and saves it."""

import argparse
import sys
from pathlib import Path

import torch

from tokun_torch.hf import load_tokenizer

from training import BATCH, RATE, byte_ids, score, small_model, train, window_for

FEWEST_CHARACTERS = 10_000
REPORTS = 5


def read_texts(folder: Path) -> str:
    texts = []
    for path in sorted(folder.rglob("*.txt")):
        try:
            texts.append(path.read_text(encoding="utf-8-sig"))
        except UnicodeDecodeError:
            sys.exit(f"{path} is not UTF-8. Convert it, with iconv for example.")
    text = "\n".join(texts)
    if len(text) < FEWEST_CHARACTERS:
        sys.exit(
            f"The .txt files in {folder} have {len(text)} characters. It takes {FEWEST_CHARACTERS} or more."
        )
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("my-model"), help="the folder to save it in")
    parser.add_argument("--minutes", type=float, default=3, help="of CPU time, on one core")
    parser.add_argument("--align", choices=["words", "fixed"], default="words")
    args = parser.parse_args()
    if not args.minutes > 0:
        parser.error("--minutes must be more than 0")
    if args.out.is_file() or not args.out.parent.is_dir():
        parser.error("--out must name a folder, in one that exists")
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)

    text = read_texts(args.folder)
    size = len(text) // 1000 + 1
    parts = [text[start : start + size] for start in range(0, len(text), size)]
    held_out = "".join(parts[::100])
    training = "".join(part for number, part in enumerate(parts) if number % 100)
    print(f"{len(training):,} characters to train on, and {len(held_out):,} held out")

    model = small_model(args.align)
    ids = byte_ids(training)
    window = window_for(training, ids)
    seconds = 60 * args.minutes
    reports = 0
    for spent in train(model, ids, window, BATCH, RATE, seconds):
        if spent >= seconds * (reports + 1) / REPORTS:
            reports += 1
            bits = score(model, byte_ids("\n" + held_out), window) / len(held_out)
            print(f"{spent / 60:4.1f} CPU minutes: {bits:.2f} bits a character", flush=True)
    model.save_pretrained(args.out)
    load_tokenizer().save_pretrained(args.out)
    print(f"Saved {args.out}")


if __name__ == "__main__":
    main()
