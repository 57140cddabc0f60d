"""What the benchmarks share: test signals, the baseline, clocks and the memory gauge."""

from __future__ import annotations

import multiprocessing
import re
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np

import massiveura as mu
from massiveura.channel import Channel, random_payloads
from massiveura.detectors.references import coordinate_descent

Result = TypeVar("Result")
Figures = dict[str, float]

HEADLINE_SNRS = np.full(300, 0.03)  # 300 users of L100 at an Eb/N0 of 0 dB
HEADLINE_ANTENNAS = 300


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    started = time.perf_counter()
    result = work()
    return result, time.perf_counter() - started


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    return statistics.median(timed(work)[1] for _ in range(repeats))


def matrix_product_rate() -> float:
    """Operations a second of a large single-precision complex product, on one core."""
    matrix = np.ones((1000, 1000), dtype=np.complex64)
    return 8e9 / min(timed(lambda: matrix @ matrix)[1] for _ in range(5))


def in_own_process(work: Callable[..., Result], *arguments: object) -> Result:
    """So that its peak memory is its own, and nothing is warmed up."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    match = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert match is not None
    return int(match[1]) / 1024


def draw_slot(
    book: mu.Codebook, snrs: np.ndarray, antennas: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The active columns and the sample covariance of a slot with unit noise."""
    active = np.random.default_rng(seed).choice(book.size, len(snrs), replace=False)
    sent = (book.columns(active) * np.sqrt(snrs)).T
    samples = Channel(antennas, book.length, seed=seed).receive(sent)
    return active, mu.sample_covariance(samples.astype(complex))


def draw_frame(
    scheme: mu.Scheme, users: int, antennas: int, ebn0_db: float, seed: int
) -> tuple[list[bytes], np.ndarray]:
    """The payloads and the samples of a frame."""
    payloads = random_payloads(np.random.default_rng(seed), scheme, users)
    channel = Channel(
        antennas, scheme.slot_length, scheme.slots, gains=scheme.snr(ebn0_db), seed=seed
    )
    return payloads, channel.receive(scheme.encode(payloads))


def baseline(book: mu.Codebook, covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """The powers and the seconds of ten sweeps of the paper's Algorithm 1, in NumPy and BLAS."""
    stored = mu.Codebook.from_matrix(book.matrix())
    return timed(lambda: coordinate_descent(stored, covariance, 1.0, sweeps=10))


def baseline_slot_seconds() -> float:
    """The unit in which frames are timed: the baseline on the headline slot."""
    book = mu.Codebook.generate("sphere", 100, 4096)
    _, covariance = draw_slot(book, HEADLINE_SNRS, HEADLINE_ANTENNAS, 0)
    return statistics.median(baseline(book, covariance)[1] for _ in range(3))
