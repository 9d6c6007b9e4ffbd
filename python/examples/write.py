"""Continues a prompt with a model from train.py."""

import argparse

from transformers import GenerationConfig, pipeline, set_seed

import tokun_torch.hf  # noqa: F401 (it registers the models)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("prompt")
    parser.add_argument("--length", type=int, default=200, help="in bytes")
    parser.add_argument("--temperature", type=float, default=0.6, help="0 takes the likeliest byte")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    write = pipeline("text-generation", args.model)
    sampling = {"do_sample": True, "temperature": args.temperature} if args.temperature else {}
    settings = GenerationConfig(max_new_tokens=args.length, **sampling)
    set_seed(args.seed)
    print(write(args.prompt, generation_config=settings)[0]["generated_text"])
