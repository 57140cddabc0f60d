"""10,000 frames through a loopback, or 100,000 packets: memory must stay flat, and none be lost."""

from __future__ import annotations

import mmap
import time
from pathlib import Path

from gnuradio import massiveura as blocks
from streams import Mode

import massiveura as mu
from massiveura.flowgraphs.listener import Listener
from massiveura.flowgraphs.loopback import Loopback
from massiveura.radio import StreamReceiver

SCHEME = mu.Scheme(32, 8, (0, 5, 5, 5, 5, 6, 6, 8, 8, 8))
PACKETS = 100_000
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


def packets(quick: bool) -> dict[str, float]:
    """One recording, again and again through one stream receiver."""
    mode = Mode("aloha", 20, 8, 6)
    samples, sent = mode.record(lengths=5 if quick else 25, seed=1)
    repeats = 10 if quick else -(-PACKETS // len(sent))
    receiver, memory = StreamReceiver(mode.scheme, mode.antennas, mode.waveform), []
    for _ in range(repeats):
        receiver.push(samples)
        memory.append(resident_mb())
    receiver.flush()
    settled = memory[int(WARM_UP * repeats) :]
    return {
        "packets_sent": repeats * len(sent),
        "packets_received": receiver.status.messages,
        "memory_growth_mb": max(settled) - settled[0],
    }
