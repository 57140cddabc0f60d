"""10,000 frames through an unthrottled loopback: memory must stay flat, and no frame get lost."""

from __future__ import annotations

import argparse
import mmap
import time
from pathlib import Path

from gnuradio import massiveura as blocks

import massiveura as mu
from massiveura.flowgraphs.listener import Listener
from massiveura.flowgraphs.loopback import Loopback

SCHEME = mu.Scheme(32, 8, (0, 5, 5, 5, 5, 6, 6, 8, 8, 8))
WARM_UP = 0.2  # the share of the run in which buffers and caches fill


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6


def soak(frames: int, feedback: bool) -> dict[str, float]:
    top = Loopback(SCHEME, users=4, antennas=16, ebn0_db=12, frames=frames, feedback=feedback)
    memory: list[float] = []
    watcher = Listener(lambda _: memory.append(resident_mb()))
    payload_sink = Listener(lambda _: None)
    top.msg_connect(top.receive_chain[-1], "frames", watcher, "in")
    top.msg_connect(top.receive_chain[-1], "payloads", payload_sink, "in")
    started = time.perf_counter()
    blocks.run(top)
    seconds = time.perf_counter() - started
    totals, warm = top.counter.totals, int(WARM_UP * len(memory))
    return {
        "frames": frames,
        "frames_lost": frames - (totals.frames - totals.lost_frames),
        "error_rate": totals.error_rate,
        "frames_per_second": frames / seconds,
        "memory_growth_mb": max(memory[warm:]) - max(memory[:warm]),
    }


def measure(quick: bool) -> dict[str, float]:
    return {
        f"soak_{way}_{name}": value
        for way, feedback in (("chain", False), ("receiver", True))
        for name, value in soak(500 if quick else 10_000, feedback).items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="500 frames")
    for figure, value in measure(parser.parse_args().quick).items():
        print(f"{figure:<40}{value:12.4f}")
