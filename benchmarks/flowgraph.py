"""What the flowgraph costs over the library, where a loopback spends its time, and the latency.

Every receiver runs blind on the L100 preset with the dft codebook, and solves on one thread. The
chain's three blocks each have a thread of their own, so it can outrun the library.
"""

from __future__ import annotations

import os
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from gnuradio import blocks as stock
from gnuradio import gr
from gnuradio import massiveura as blocks
from gnuradio.massiveura.stream_block import StreamBlock
from measuring import timed

import massiveura as mu
from massiveura.backend import single_threaded_blas
from massiveura.channel import Channel, random_payloads
from massiveura.flowgraphs.listener import Listener
from massiveura.flowgraphs.loopback import Loopback, receive_chain


class Case(NamedTuple):
    users: int
    antennas: int
    ebn0_db: float


SCHEME = mu.Scheme.preset("L100")
CASES = [Case(20, 8, 6.0), Case(50, 64, -2.0), Case(300, 300, -6.0)]
WAYS = {"chain": False, "receiver": True}  # by whether they feed decoded messages back
PACE = 1.5  # frame periods of the latency runs, in units of the library's time for a frame


class PacedSource(StreamBlock):
    """Release frames a slot at a time, as a radio would, and note when each frame ends."""

    def __init__(self, frames: np.ndarray, frame_period: float) -> None:
        antennas = frames.shape[-1]
        super().__init__(out_sig=[(np.complex64, (antennas,))], buffered=SCHEME.frame_length)
        self.frame_ends: list[float] = []
        self._slots = frames.reshape(-1, SCHEME.slot_length, antennas)
        self._slot_period = frame_period / SCHEME.slots
        self._released = 0
        self._due = 0.0

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        if self._released == len(self._slots):
            self.finish()
            return 0
        # Counting from when a slot is due keeps any backlog in the latency.
        self._due = (self._due or time.perf_counter()) + self._slot_period
        time.sleep(max(self._due - time.perf_counter(), 0))
        self.emit(self._slots[self._released], {})
        self._released += 1
        if self._released % SCHEME.slots == 0:
            self.frame_ends.append(self._due)
        return 0


def draw_frames(case: Case, count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    gain = SCHEME.snr(case.ebn0_db)
    channel = Channel(case.antennas, SCHEME.slot_length, SCHEME.slots, gains=gain)
    sent = (SCHEME.encode(random_payloads(rng, SCHEME, case.users)) for _ in range(count))
    return np.stack([channel.receive(symbols, n) for n, symbols in enumerate(sent)])


def library_seconds(frames: np.ndarray, feedback: bool) -> float:
    """The library's time for the same work as that way of receiving."""
    detector = mu.Detector(SCHEME.codebook, frames.shape[-1], threads=1)

    def decode(frame: np.ndarray) -> mu.DecodeResult:
        if feedback:
            return mu.decode(SCHEME, frame, threads=1)
        slots = frame.reshape(SCHEME.slots, SCHEME.slot_length, -1)
        return mu.stitch(SCHEME, detector.detect_all(mu.sample_covariance(slots)), threads=1)

    with single_threaded_blas():
        decode(frames[0])
        return timed(lambda: [decode(frame) for frame in frames])[1]


def receive(source: gr.basic_block, antennas: int, feedback: bool) -> tuple[float, list[float]]:
    """Run a receive flowgraph. Return its run time, and when each frame was delivered."""
    arrivals: list[float] = []
    listener = Listener(lambda _: arrivals.append(time.perf_counter()))
    chain = receive_chain(SCHEME, antennas, feedback=feedback, threads=1)
    top = gr.top_block()
    top.connect(source, *chain)
    top.msg_connect(chain[-1], "frames", listener, "in")
    return timed(lambda: blocks.run(top))[1], arrivals


def flowgraph_seconds(frames: np.ndarray, feedback: bool) -> float:
    antennas = frames.shape[-1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples")
        frames.tofile(path)
        source = stock.file_source(gr.sizeof_gr_complex * antennas, str(path))
        source.set_min_output_buffer(0, 1024)
        elapsed, arrivals = receive(source, antennas, feedback)
    if len(arrivals) != len(frames):
        raise RuntimeError(f"the flowgraph delivered {len(arrivals)} of {len(frames)} frames")
    return elapsed


def latency_seconds(frames: np.ndarray, feedback: bool, frame_period: float) -> float:
    """The median time from a frame's last sample to its last payload."""
    source = PacedSource(frames, frame_period)
    _, arrivals = receive(source, frames.shape[-1], feedback)
    return statistics.median(b - a for a, b in zip(source.frame_ends, arrivals, strict=True))


def loopback_costs(case: Case, frames: int) -> dict[str, float]:
    """The processor seconds a frame of each block, from GNU Radio's performance counters."""
    top = Loopback(SCHEME, *case, frames, threads=1)
    with mock.patch.dict(os.environ, GR_CONF_PERFCOUNTERS_ON="True"):
        blocks.run(top)
    names = ("mapper", "channel", "accumulator", "detector", "stitcher")
    stages = (top.mapper, top.channel, *top.receive_chain)
    return {
        name: block.pc_work_time_total() / gr.high_res_timer_tps() / frames
        for name, block in zip(names, stages, strict=True)
    }


def measure(quick: bool) -> dict[str, float]:
    figures = {}
    count = 3 if quick else 12
    for case in CASES:
        frames = draw_frames(case, count)
        for way, feedback in WAYS.items():
            # In turns, and the middle pair, since the machine's speed wanders.
            pairs = [
                (library_seconds(frames, feedback), flowgraph_seconds(frames, feedback))
                for _ in range(1 if quick else 5)
            ]
            library, flowgraph = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
            latency = latency_seconds(frames, feedback, PACE * library / count)
            name = f"{way}_{case.antennas}_antennas"
            figures[f"{name}_frames_per_second"] = count / flowgraph
            figures[f"{name}_share_of_library_rate"] = library / flowgraph
            figures[f"{name}_latency_ms"] = 1000 * latency
    costs = loopback_costs(CASES[-1], count)
    figures |= {f"loopback_{name}_ms_a_frame": 1000 * cost for name, cost in costs.items()}
    if slowest := max(costs.values()):  # zero where GNU Radio was built without the counters
        figures["loopback_channel_over_slowest_block"] = costs["channel"] / slowest
    return figures
