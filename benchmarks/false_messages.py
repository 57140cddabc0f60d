"""Count false and doubled messages over a seeded mix of imperfect radios.

Each scene's counts are a line of the journal, so a run goes on where the last one stopped, and
several runs with their own `--first` can share a journal.
"""

from __future__ import annotations

import argparse
import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scenes import FAULTS, SPS, Setting, draw_scene, matched

import massiveura as mu
from massiveura.radio import Frame, StreamReceiver, Waveform

# The ways to receive, with each one's share of the scenes, and the lengths of such a scene.
WAYS = {
    "packets": (0.4, 5),
    "stream of frames": (0.06, 3),
    "auto": (0.14, 1),
    "coherent": (0.26, 1),
    "list": (0.14, 1),
}
ANTENNAS = (1, 2, 4, 8, 16, 32)
COLUMNS = ("scenes", "near", "near missed", "far", "far missed", "delivered", "false", "doubt")


def draw_setting(rng: np.random.Generator) -> tuple[str, Setting]:
    way = str(rng.choice(list(WAYS), p=[share for share, _ in WAYS.values()]))
    preset = "aloha" if way == "packets" else str(rng.choice(["testbed", "L100"]))
    antennas, fault = int(rng.choice(ANTENNAS)), str(rng.choice(list(FAULTS)))
    near = 1 if way == "packets" else int(rng.choice([1, 2, 4]))
    far = min(int(rng.choice([0, 3, 12])), 2 * antennas)
    level_db, has_noise = rng.uniform(10, 60), rng.random() > 0.1
    return way, Setting(preset, antennas, fault, level_db, WAYS[way][1], near, far, has_noise)


def receive(way: str, setting: Setting, samples: np.ndarray, backend: str) -> list[mu.DecodeResult]:
    scheme, options = mu.Scheme.preset(setting.preset), {"backend": backend, "threads": 1}
    if setting.lengths == 1:
        return [mu.decode(scheme, matched(samples, scheme.frame_length), way, **options)]
    reach = 0.1 if scheme.has_packets else 0.01
    receiver = StreamReceiver(
        scheme, setting.antennas, Waveform(SPS), max_carrier_offset=reach, **options
    )
    events = receiver.push(samples) + receiver.flush()
    return [event.result for event in events if isinstance(event, Frame)]


def run_scene(seed: int, backend: str) -> dict[str, Any]:
    """`false` includes second copies, and `doubt` is the sum of 1 - confidence."""
    rng = np.random.default_rng(seed)
    way, setting = draw_setting(rng)
    samples, near, far = draw_scene(rng, setting)
    results = receive(way, setting, samples, backend)
    heard = [payload for result in results for payload in result.payloads]
    missed = [len(set(sent) - set(heard)) for sent in (near, far)]
    false = len(heard) - len(set(heard) & {*near, *far})
    doubt = sum(float(np.sum(1 - result.confidences)) for result in results)
    counts = 1, len(near), missed[0], len(far), missed[1], len(heard), false, doubt
    return {
        "seed": seed,
        "way": way,
        "fault": setting.fault,
        **dict(zip(COLUMNS, counts, strict=True)),
    }


def print_table(records: list[dict[str, Any]]) -> None:
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for group in ("way", "fault", "all"):
        for record in records:
            totals[record.get(group, group)].update({name: record[name] for name in COLUMNS})
    print(" " * 17, *(f"{name:>11}" for name in COLUMNS))
    for name, total in totals.items():
        print(f"{name:17}", *(f"{round(total[column], 2):11}" for column in COLUMNS))
    print("seeds with false messages:", [record["seed"] for record in records if record["false"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("journal", type=Path, help="a file of JSON lines, made if it is missing")
    parser.add_argument("--first", type=int, default=0, help="the first scene's seed")
    parser.add_argument("--scenes", type=int, default=2400, help="the number of scenes")
    parser.add_argument("--backend", default="auto", choices=["auto", "native", "numpy"])
    arguments = parser.parse_args()

    def records() -> list[dict[str, Any]]:
        return [json.loads(line) for line in arguments.journal.read_text("utf-8").splitlines()]

    with arguments.journal.open("a", encoding="utf-8") as journal:
        done = {record["seed"] for record in records()}
        for seed in range(arguments.first, arguments.first + arguments.scenes):
            if seed not in done:
                print(json.dumps(run_scene(seed, arguments.backend)), file=journal, flush=True)
    print_table(records())


if __name__ == "__main__":
    main()
