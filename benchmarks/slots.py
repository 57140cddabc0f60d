"""One slot on one thread, against Algorithm 1 and against this machine's matrix products."""

from __future__ import annotations

from unittest import mock

import numpy as np
from measuring import (
    HEADLINE_ANTENNAS,
    HEADLINE_SNRS,
    Figures,
    baseline,
    draw_slot,
    matrix_product_rate,
    median_seconds,
    timed,
)
from scipy.linalg import blas, lapack

import massiveura as mu
from massiveura.detectors.operators import DenseOperator

KINDS = ("dft", "sphere")
BACKENDS = ("native", "numpy")
# Users, antennas, and the weakest and strongest SNR in dB, among 2000 columns.
REGIMES = [
    (100, 20, 0, 0),
    (300, 200, 0, 0),
    (200, 200, 0, 20),
    (20, 10, 0, 20),
    (20, 64, 0, 50),
    (5, 4, 20, 20),
    (0, 64, 0, 0),
]


def ml_cost(book: mu.Codebook, covariance: np.ndarray, powers: np.ndarray) -> float:
    pilots = book.matrix()
    model = pilots * powers @ pilots.conj().T + np.eye(book.length)
    return float(np.linalg.slogdet(model)[1] + np.linalg.solve(model, covariance).trace().real)


def race(book: mu.Codebook, snrs: np.ndarray, antennas: int, seed: int) -> np.ndarray:
    """The seconds, the speed-up and the excess cost of each back end on a fresh slot."""
    _, covariance = draw_slot(book, snrs, antennas, seed)
    theirs, slow = baseline(book, covariance)
    rows = []
    for backend in BACKENDS:
        ours, fast = timed(
            lambda b=backend: mu.estimate_powers(book, covariance, 1, backend=b, threads=1)
        )
        excess = ml_cost(book, covariance, ours.powers) - ml_cost(book, covariance, theirs)
        rows.append((fast, slow / fast, excess))
    return np.array(rows)


def matrix_operations(book: mu.Codebook, covariance: np.ndarray) -> float:
    """The operations of a solve's matrix work, counted on the NumPy twin, triangles at half."""
    with (
        mock.patch.object(
            DenseOperator, "synthesize", autospec=True, side_effect=DenseOperator.synthesize
        ) as sums,
        mock.patch.object(
            DenseOperator,
            "quadratic_forms",
            autospec=True,
            side_effect=DenseOperator.quadratic_forms,
        ) as forms,
    ):
        passes = mu.estimate_powers(book, covariance, 1, backend="numpy").passes
    columns = sum(np.count_nonzero(call.args[1]) for call in sums.mock_calls)
    columns += sum(len(call.args[2]) for call in forms.mock_calls)
    return 12 * book.length**3 * passes + 4 * book.length**2 * columns


def lapack_pass_seconds(covariance: np.ndarray) -> float:
    """The matrix steps of one pass, and nothing else, in single-precision BLAS and LAPACK."""
    model = np.asfortranarray(covariance, dtype=np.complex64)
    factor = lapack.cpotrf(model, lower=True)[0]

    def steps() -> None:
        whitener = lapack.ctrtri(lapack.cpotrf(model, lower=True)[0], lower=True)[0]
        whitened = blas.ctrmm(1, whitener, factor, lower=True)
        blas.cherk(1, blas.ctrmm(1, whitener, whitened, lower=True, trans_a=2))
        lapack.clauum(whitener, lower=True)

    return median_seconds(steps, 101)


def headline(quick: bool) -> Figures:
    """100 x 4096, 300 users, 300 antennas, 0 dB."""
    rate = matrix_product_rate()
    figures = {"matrix_product_gflops": rate / 1e9}
    for kind in KINDS:
        book = mu.Codebook.generate(kind, 100, 4096)
        _, covariance = draw_slot(book, HEADLINE_SNRS, HEADLINE_ANTENNAS, 0)
        operations, passes = (
            matrix_operations(book, covariance),
            mu.estimate_powers(book, covariance, 1).passes,
        )
        runs = np.array(
            [
                race(book, HEADLINE_SNRS, HEADLINE_ANTENNAS, seed)
                for seed in range(1 if quick else 7)
            ]
        )
        for index, backend in enumerate(BACKENDS):
            seconds, ratio, _ = np.median(runs[:, index], axis=0)
            figures[f"{kind}_{backend}_ms"] = 1000 * seconds
            figures[f"{kind}_{backend}_times_baseline"] = ratio
            figures[f"{kind}_{backend}_worst_excess_nats"] = runs[:, index, 2].max()
            figures[f"{kind}_{backend}_share_of_product_rate"] = operations / seconds / rate
        figures[f"{kind}_native_ms_a_pass"] = figures[f"{kind}_native_ms"] / passes
    figures["lapack_ms_a_pass"] = 1000 * lapack_pass_seconds(covariance)
    return figures


def regimes(quick: bool) -> Figures:
    """The worst of seven regimes, from idle to 50 dB of power range."""
    figures = {}
    for kind in KINDS:
        book, medians = mu.Codebook.generate(kind, 100, 2000), []
        for users, antennas, low, high in REGIMES[-3:] if quick else REGIMES:
            snrs = 10 ** (np.random.default_rng(0).uniform(low, high, users) / 10)
            medians.append(
                np.median(
                    [race(book, snrs, antennas, seed) for seed in range(1 if quick else 3)], axis=0
                )
            )
        for backend, (_, ratios, excesses) in zip(
            BACKENDS, np.transpose(medians, (1, 2, 0)), strict=True
        ):
            figures[f"{kind}_{backend}_least_times_baseline"] = ratios.min()
            figures[f"{kind}_{backend}_worst_excess_nats"] = excesses.max()
    return figures


def detect_among(kind: str, length: int, size: int, snr: float) -> Figures:
    book = mu.Codebook.generate(kind, length, size)
    active, covariance = draw_slot(book, np.full(300, snr), 300, 0)
    _, setup = timed(book.native)
    estimate, seconds = timed(lambda: mu.estimate_powers(book, covariance, 1, threads=1))
    wrong = np.setxor1d(mu.active_largest(estimate.powers, len(active)), active)
    return {"setup_s": setup, "solve_s": seconds, "missed_users": len(wrong) / 2}


def known_users(quick: bool) -> Figures:
    """300 active among 100,000 known users, 200 symbols, 300 antennas, -10 dB."""
    kinds = KINDS[:1] if quick else KINDS
    return {
        f"{kind}_{name}": value
        for kind in kinds
        for name, value in detect_among(kind, 200, 100_000, 0.1).items()
    }


def largest_dense(quick: bool) -> Figures:
    """One slot of L320 with the sphere codebook (1.9 GiB), 300 users, 300 antennas, -3 dB."""
    return detect_among("sphere", 320, 1 << (14 if quick else 19), 0.0155)
