"""Measure speed and memory, beside a NumPy version of the paper's Algorithm 1.

Each part runs in a process of its own, so that its peak memory is its own. Use a quiet machine.
"""

from __future__ import annotations

import argparse
import importlib
import json
import os

from measuring import in_own_process, peak_megabytes

PARTS = {
    "live": "live.measure",
    "headline": "slots.headline",
    "regimes": "slots.regimes",
    "known-users": "slots.known_users",
    "largest-dense": "slots.largest_dense",
    "frames": "frames.list_frames",
    "large-codes": "frames.large_codes",
    "coherent": "coherent.measure",
    "threads": "frames.two_threads",
    "workers": "spread.measure",
    "rates": "frames.symbol_rates",
    "tenfold": "frames.tenfold",
    "flowgraph": "flowgraph.measure",
    "console": "console.measure",
    "soak": "soak.measure",
    "packet-soak": "soak.packets",
}


def measure(part: str, quick: bool) -> dict[str, float]:
    module, function = PARTS[part].split(".")
    figures = getattr(importlib.import_module(module), function)(quick)
    return {**figures, "peak_memory_mb": peak_megabytes()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all"
    )
    parser.add_argument(
        "--quick", action="store_true", help="few repeats and small sizes, as a check"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON line a part")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}: choose from {', '.join(PARTS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # for the baseline
    for part in args.parts or PARTS:
        figures = in_own_process(measure, part, args.quick)
        if args.json:
            print(json.dumps({"part": part, **figures}), flush=True)
        elif part == "live":
            print(importlib.import_module(part).table(figures), flush=True)
        else:
            rows = (
                f"  {name:<48}{value:12.{4 if abs(value) < 0.1 else 2}f}"
                for name, value in figures.items()
            )
            print(part, *rows, sep="\n", flush=True)


if __name__ == "__main__":
    main()
