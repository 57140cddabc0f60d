"""Whole frames through `decode`, blind, with the dft codebook unless another is named."""

from __future__ import annotations

import statistics
import tracemalloc

import numpy as np
from measuring import (
    Figures,
    baseline_slot_seconds,
    draw_frame,
    draw_slot,
    median_seconds,
    peak_megabytes,
    timed,
)

import massiveura as mu
from massiveura.backend import parallel_map
from massiveura.metrics import message_errors

L100 = mu.Scheme.preset("L100")
HEADLINE = (300, 300, -6.0)  # users, antennas, Eb/N0 in dB
EASY = (20, 8, 6.0)
# Loads at which each receiver works, by antennas. The paper's has none at 8.
LOADS = {
    "list": [EASY, (50, 64, -2.0), HEADLINE],
    "threshold": [EASY, (50, 64, 3.0), (300, 300, 0.4)],
}


def decode_frames(
    scheme: mu.Scheme,
    load: tuple[int, int, float],
    count: int,
    receiver: str = "list",
    threads: int = 1,
) -> tuple[float, float]:
    """The median seconds a frame, and the error rate."""
    scheme.codebook.native()
    seconds, rates = [], []
    for seed in range(count):
        sent, samples = draw_frame(scheme, *load, seed)
        result, took = timed(lambda y=samples: mu.decode(scheme, y, receiver, threads=threads))
        seconds.append(took)
        rates.append(message_errors(sent, result.payloads).rate)
    return statistics.median(seconds), statistics.mean(rates)


def in_baseline_slots(cases: dict[str, tuple[mu.Scheme, tuple[int, int, float], int]]) -> Figures:
    unit = baseline_slot_seconds()
    figures = {"baseline_slot_s": unit}
    for name, case in cases.items():
        seconds, rate = decode_frames(*case)
        figures |= {
            f"{name}_s": seconds,
            f"{name}_baseline_slots": seconds / unit,
            f"{name}_pe": rate,
        }
    return figures


def list_frames(quick: bool) -> Figures:
    """The list receiver on one thread: 300 users at -6 dB, and 20 users at +6 dB."""
    count = 1 if quick else 9
    cases = {"headline": (L100, HEADLINE, count), "easy": (L100, EASY, count)}
    if not quick:
        cases["headline_sphere"] = (mu.Scheme.preset("L100", "sphere"), HEADLINE, 3)
    return in_baseline_slots(cases)


def large_codes(quick: bool) -> Figures:
    """L200 and L320 on one thread: 300 users, 300 antennas, -3 dB."""
    presets = ["L200"] if quick else ["L200", "L320"]
    return in_baseline_slots(
        {name: (mu.Scheme.preset(name), (300, 300, -3.0), 1 if quick else 3) for name in presets}
    )


def _speed_ups(samples: np.ndarray, receiver: str) -> tuple[float, float]:
    def decode(threads: int) -> None:
        mu.decode(L100, samples, receiver, threads=threads)

    one, two = timed(lambda: decode(1))[1], timed(lambda: decode(2))[1]
    # Frames that share no work show what the machine's second core is worth at this moment.
    _, pair = timed(lambda: parallel_map(decode, (1, 1), threads=2))
    return one / two, 2 * one / pair


def two_threads(quick: bool) -> Figures:
    """One frame on two threads against one, and two whole frames side by side, taken in turns."""
    figures = {}
    for receiver, loads in LOADS.items():
        _, samples = draw_frame(L100, *loads[-1], 0)
        runs = [_speed_ups(samples, receiver) for _ in range(2 if quick else 40)]
        figures[f"{receiver}_speed_up"], figures[f"{receiver}_side_by_side"] = np.median(runs, 0)
    return figures


def symbol_rates(quick: bool) -> Figures:
    """Symbols a second that each receiver sustains."""
    figures = {}
    for receiver, loads in LOADS.items():
        for load in loads:
            name = f"{receiver}_{load[1]}_antennas"
            for threads in (1, 2):
                seconds, figures[f"{name}_pe"] = decode_frames(
                    L100, load, 1 if quick else 7, receiver, threads
                )
                figures[f"{name}_{threads}_threads"] = L100.frame_length / seconds
    return figures


def _antenna_cost(antennas: int, repeats: int) -> tuple[float, float]:
    _, samples = draw_frame(L100, 300, antennas, -6.0, 0)
    seconds = median_seconds(lambda: mu.decode(L100, samples, "list", threads=1), repeats)
    tracemalloc.start()  # only NumPy's arrays grow with the antennas
    mu.decode(L100, samples, "list", threads=1)
    peak = tracemalloc.get_traced_memory()[1] + samples.nbytes
    tracemalloc.stop()
    return seconds, peak


def _column_seconds(size: int, repeats: int, kind: str) -> float:
    book = mu.Codebook.generate(kind, 100, size)
    _, covariance = draw_slot(book, np.full(300, 0.03), 300, 0)
    book.native()
    return median_seconds(lambda: mu.estimate_powers(book, covariance, 1, threads=1), repeats)


def tenfold(quick: bool) -> Figures:
    """Time and memory at ten times the run length, antennas and columns, over the usual."""
    repeats, figures = 1 if quick else 5, {}
    usual, _ = decode_frames(L100, EASY, 2 * repeats)
    memory = peak_megabytes()
    figures["run_length_time_a_frame"] = decode_frames(L100, EASY, 20 * repeats)[0] / usual
    figures["run_length_memory"] = peak_megabytes() / memory
    ratios = np.divide(_antenna_cost(3000, repeats), _antenna_cost(300, repeats))
    figures["antennas_time"], figures["antennas_memory"] = ratios
    for kind in ("dft", "sphere"):
        figures[f"{kind}_columns_time"] = _column_seconds(40960, repeats, kind) / _column_seconds(
            4096, repeats, kind
        )
    return figures
