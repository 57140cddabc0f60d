"""How the channels of a piece relate: how many are interleaved, and whether they are in step."""

from __future__ import annotations

import numpy as np
from scipy import fft

from massiveura.diagnosis.pieces import loudest
from massiveura.diagnosis.spectrum import Band, baseband, levelled, loudest_in

MOST_SKEWED_ANTENNAS = 64  # chosen for the cost

# Tuned on noise, and on 1 to 20 users at 1 to 16 antennas.
_SIGNIFICANCE = 5  # in standard deviations of the score of noise, roughly
_RELATION_SIGNIFICANCE = 4.5
_SKEW_SIGNIFICANCE = 7  # the same, for the best of many thousand lags
_OVER_NO_SKEW = 1.15
_NEAR_BEST = 0.85
_PLAUSIBLE = 0.78
_OVERSAMPLED_CORRELATION = 0.1
_ONE_CHANNEL_CORRELATION = 0.4

# Chosen for the cost.
_MIN_VALUES = 4096
_MAX_VALUES = 1 << 16
_MAX_PERIOD = 1024
_HARMONICS = np.arange(1, 33)
_REACH = 6  # antennas up to this far apart are compared
_COMPARED_ANTENNAS = 16
_COMPARED_SYMBOLS = 4096
_BLOCK_SYMBOLS = (32, 512)  # within a slot, and within a frame
_SKEW_SYMBOLS = 16_000
_SKEW_DISTANCES = 24


def related_pairs(
    samples: np.ndarray, band: Band, throughout: bool = False, span: int = _COMPARED_SYMBOLS
) -> np.ndarray:
    """Return, for each pair of the first live antennas, whether they hear the same signals at once.

    The measure is log(|sum x y*|^2 / (sum |x|^2 sum |y|^2)) over blocks in which the fading holds
    still. Its mean over B blocks is held against that of blocks at different times. For unrelated
    antennas it has a deviation of pi / sqrt(6 B), and a block that happens to hold the same
    column hardly moves it. `throughout` takes the median, which a common preamble does not move.
    It compares `span` symbols, or half as many `throughout`.
    """
    step = max(int(1 / band.width), 1)
    samples = loudest(samples, span * step // (1 + throughout))[:, : 2 * _COMPARED_ANTENNAS]
    symbols = samples[: len(samples) // step * step].reshape(-1, step, samples.shape[1])
    tuner = np.exp(-2j * np.pi * band.centre * np.arange(step)).astype(np.complex64)
    streams = levelled(tuner @ symbols, _COMPARED_ANTENNAS)
    related = np.eye(len(streams), dtype=bool)
    for size in _BLOCK_SYMBOLS:
        if (count := streams.shape[1] // size) < 3 or len(streams) < 2:
            continue
        blocks = streams[:, : count * size].reshape(-1, count, size).transpose(1, 0, 2)
        blocks = blocks - blocks.mean(axis=2, keepdims=True)
        blocks /= np.linalg.norm(blocks, axis=2, keepdims=True) + 1e-12
        partners = blocks.conj().transpose(0, 2, 1)
        same, apart = (
            np.log(np.abs(blocks @ np.roll(partners, shift, axis=0)) ** 2 + 0.01 / size)
            for shift in (0, count // 2)
        )
        average = np.median if throughout else np.mean
        bar = average(apart) + _RELATION_SIGNIFICANCE * np.pi / np.sqrt(6 * count)
        related |= average(same, axis=0) > bar
    return related


def are_in_step(related: np.ndarray) -> bool:
    """Whether the `related` pairs link every antenna to every other."""
    return bool(np.linalg.matrix_power(related, len(related)).all())


def find_skew(samples: np.ndarray, band: Band) -> tuple[int, ...] | None:
    """Return how many samples late each channel is, if any is by a part of a symbol or more.

    The fading turns the correlation of two antennas from slot to slot, so it is not summed. The
    products x(t) x*(t + d) are free of that phase, and of each radio's own carrier. Their
    correlation between two antennas, added over small d, peaks at the lag between them.
    """
    samples = loudest_in(samples, band, _SKEW_SYMBOLS / band.width)
    streams = baseband(samples, band, samples.shape[1], keep=2)
    count = streams.shape[1]
    if count < _MIN_VALUES // 4:
        return None
    ratio = fft.next_fast_len(len(samples)) / count
    size = fft.next_fast_len(2 * count)
    distances = range(0, round(_SKEW_DISTANCES / band.width / ratio), 2)

    def products(stream: np.ndarray) -> np.ndarray:
        rows = np.array([stream * np.roll(stream, -distance).conj() for distance in distances])
        return np.asarray(fft.fft(rows - rows.mean(axis=1, keepdims=True), size))

    # Phases alone, so that a burst's edges do not outweigh what is in it.
    streams = streams / (np.abs(streams) + np.abs(streams).mean(axis=1, keepdims=True) / 4 + 1e-12)
    first = int(np.argmax(np.abs(streams).any(axis=1)))
    reference = products(streams[first])
    lags = np.zeros(len(streams))
    for antenna in range(first + 1, len(streams)):
        spectra = products(streams[antenna])
        lag = _peak(np.sum(spectra * reference.conj(), axis=0))
        if lag is not None:
            lags[antenna] = lag
            reference += spectra * np.exp(2j * np.pi * lag * fft.fftfreq(size)).astype("F")
    skew = np.rint((lags - lags.min()) * ratio).astype(int)
    return tuple(skew.tolist()) if skew.max() * band.width > 0.3 else None


def _peak(cross_spectrum: np.ndarray) -> float | None:
    """The lag of a clear peak of the correlation; 0 if that is about as high."""
    size, finer = len(cross_spectrum), 8
    frequencies = fft.fftfreq(size)
    # What changes only from slot to slot, or burst to burst, gives no sharp peak.
    sharp = cross_spectrum * (abs(frequencies) > 0.02)
    correlation = fft.ifft(sharp).real
    best = int(correlation.argmax())
    if correlation[best] <= _SKEW_SIGNIFICANCE * np.sqrt(2) * correlation.std():
        return None
    if correlation[best] < _OVER_NO_SKEW * correlation[0]:
        return 0.0
    near = (best + size // 2) % size - size // 2 + np.linspace(-1, 1, 2 * finer + 1)
    heights = [np.vdot(np.exp(-2j * np.pi * lag * frequencies), sharp).real for lag in near]
    return float(near[np.argmax(heights)])


def antenna_counts(samples: np.ndarray) -> list[int]:
    """Return the numbers of interleaved channels that fit `samples` better than their own."""
    given = samples.shape[1]
    values = loudest(samples, _MAX_VALUES // given).ravel()
    if len(values) < _MIN_VALUES:
        return []
    phases = values - values.mean()
    phases /= np.abs(phases) + 1e-12
    if (likest := _by_oversampling(phases, given)) == given:
        return []
    counts = dict.fromkeys([likest, _by_phase_steps(phases, given)])
    return [count for count in counts if count and count != given]


def _by_oversampling(phases: np.ndarray, expected: int) -> int | None:
    """In an oversampled signal, no value is as like another as the same antenna's next."""
    spectrum = np.abs(fft.fft(phases, fft.next_fast_len(len(phases) + _MAX_PERIOD))) ** 2
    likeness = np.abs(fft.ifft(spectrum)[: max(_MAX_PERIOD, expected) + 1]) / len(phases)
    likeness[0] = 0
    best = int(likeness.argmax())
    if likeness[best] < max(_SIGNIFICANCE / np.sqrt(len(phases)), 3 * np.median(likeness)):
        return None
    # A multiple of the true count is nearly as alike.
    return (
        expected if likeness[expected] > _NEAR_BEST * likeness[best] and expected % best else best
    )


def _by_phase_steps(values: np.ndarray, expected: int) -> int:
    """Return how many channels `values` interleaves: `expected`, unless the signal says otherwise.

    While the fading holds still, each pair of neighbouring antennas keeps its own phase
    difference. So the phase step from value to value repeats once a round of the antennas.
    """
    # The steps of one oversampled channel repeat too, once a symbol, and the longer ones the most.
    likeness = _neighbour_correlation(values)
    if expected == 1 and likeness > _ONE_CHANNEL_CORRELATION:
        return expected
    reach = _REACH if likeness < _OVERSAMPLED_CORRELATION else 1
    correlation = _step_correlation(values, reach)
    periods = np.arange(2, min(_MAX_PERIOD, len(values) // (2 * len(_HARMONICS))) + 1)
    lags = np.outer(periods, _HARMONICS)
    # Only peaks count: correlated antennas raise the correlation at every lag.
    peaks = correlation[lags] - np.maximum(correlation[lags - 1], correlation[lags + 1])
    # With these weights, half of the true count scores at most 0.71 of what it does.
    weights = _HARMONICS**-0.5
    scores = peaks @ weights / np.linalg.norm(weights) * np.sqrt(len(values) * reach)
    if scores.max() < _SIGNIFICANCE:
        return expected
    # Multiples of the true count score about as well as it does.
    best = periods[scores.argmax()]
    needed = np.where(periods == expected, _PLAUSIBLE, _NEAR_BEST) * scores.max()
    return int(periods[(best % periods == 0) & (scores > needed)][0])


def _step_correlation(phases: np.ndarray, reach: int) -> np.ndarray:
    """Return the mean autocorrelation of the phase steps over 1 to `reach` values."""
    power = np.zeros(fft.next_fast_len(len(phases) * 3 // 2 + 2), np.float32)
    for distance in range(1, reach + 1):
        steps = phases[distance:] * phases[:-distance].conj()
        power += np.abs(fft.fft(steps - steps.mean(), len(power))) ** 2
    return np.asarray(fft.ifft(power).real / (len(phases) * reach))


def _neighbour_correlation(samples: np.ndarray) -> float:
    """Return how alike successive samples are: near 0 at one sample a symbol."""
    energy = np.vdot(samples, samples).real
    return float(abs(np.vdot(samples[:-1], samples[1:])) / energy) if energy else 0.0
