"""Why a recording cannot be decoded, as far as its samples show."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from massiveura.air.scheme import Scheme
from massiveura.radio import Waveform
from massiveura.recordings.datatypes import real_valued
from massiveura.recordings.recording import Recording

_MIN_VALUES = 4096  # fewer say nothing reliable
_MAX_PERIOD = 1024
_HARMONICS = np.arange(1, 33)
_REACH = 6  # antennas up to this far apart are compared
_SIGNIFICANCE = 5  # in standard deviations of the score of noise, roughly
_NEAR_BEST = 0.85
_PLAUSIBLE = 0.78
_OVERSAMPLED_CORRELATION = 0.1
_ONE_CHANNEL_CORRELATION = 0.4
_LINE_PROMINENCE = 30  # over the median of the spectrum around it


class Diagnosis:
    """Watches the blocks of a recording go by, and keeps the one with the most energy."""

    def __init__(self, recording: Recording, scheme: Scheme, waveform: Waveform) -> None:
        self._recording = recording
        self._waveform = waveform
        self._needs_q = bool(scheme.codebook.columns(np.arange(2)).imag.any())
        self._strongest = np.zeros((0, recording.antennas), complex)
        self._energy = 0.0
        self._has_nan = False

    def observe(self, samples: np.ndarray) -> None:
        """Refuse samples of the wrong kind as soon as there are any."""
        finite = np.isfinite(samples)
        if not finite.all():
            self._has_nan = True
            samples = np.where(finite, samples, 0)
        with np.errstate(over="ignore"):
            energy = float(np.square(samples.view(samples.real.dtype), dtype=float).sum())
        if energy and not self._energy:
            self._check_kind(samples)
        if energy > self._energy:
            self._strongest, self._energy = samples, energy

    def explain(self, found_slots: bool) -> str:
        """Give the likely reasons why nothing decoded. A wrong antenna count is an error."""
        if not self._energy:
            kind = "NaN, infinite or zero" if self._has_nan else "zero"
            return f"every sample is {kind}: check that the source was running"
        samples = self._strongest / np.abs(self._strongest).max()
        self._check_antennas(samples)
        if evidence := self._wrong_rate(samples):
            return (
                f"the signal seems {evidence}, but was read at "
                f"{self._waveform.samples_per_symbol:g} a symbol: give --samples-per-symbol, or "
                "--sample-rate and --symbol-rate"
            )
        if found_slots:
            return (
                "the codebook's slots are there, but no message fits them: there may be too many "
                "users, too weak a signal, or another parity profile than the transmitters'"
            )
        reasons = [
            "another scheme, codebook or seed than the transmitters' (--scheme, --codebook)",
            f"another number of samples a symbol than {self._waveform.samples_per_symbol:g}",
            "a carrier offset past --max-carrier-offset",
            "I and Q swapped",
            "noise alone, too weak a signal or too many users",
        ]
        if self._recording.is_raw:
            reasons[:0] = [
                "a wrong antenna count or sample type (--antennas, --datatype)",
                "real-valued samples, or antennas stored one after another",
            ]
        return "the recording has energy but no messages. Likely reasons: " + "; ".join(reasons)

    def _wrong_rate(self, samples: np.ndarray) -> str | None:
        varying = samples - samples.mean(axis=0)
        if samples.size < _MIN_VALUES or _neighbour_correlation(varying) < _OVERSAMPLED_CORRELATION:
            return None
        period = _symbol_period(varying)
        if period is None:
            return None if self._waveform.shaped else "oversampled"
        if abs(period / self._waveform.samples_per_symbol - 1) < 0.005:
            return None
        return f"to have about {period:.3g} samples a symbol"

    def _check_kind(self, samples: np.ndarray) -> None:
        name = self._recording.names[0]
        if self._needs_q and np.count_nonzero(samples) > 64 and not samples.imag.any():
            raise real_valued(name, "every Q is zero")
        sizes = np.abs(samples.view(samples.real.dtype))
        # Bytes of another type, read as floats, scatter over the whole range of exponents.
        if self._recording.is_raw and min(np.mean(sizes > 1e15), np.mean(sizes < 1e-15)) > 0.01:
            raise ValueError(
                f"{name} does not look like floating-point samples: name its type with "
                "--datatype, such as ci16"
            )

    def _check_antennas(self, samples: np.ndarray) -> None:
        recording = self._recording
        if not recording.is_raw:
            return
        several = len(recording.names) > 1
        given = 1 if several else recording.antennas
        found = _interleaved_channels(samples[:, 0] if several else samples.ravel(), given)
        if found != given:
            raise ValueError(
                f"no messages: {recording.names[0]} seems to interleave {found} antennas, not "
                f"{given}: decode it {'alone, ' if several else ''}with --antennas {found}"
            )


def _interleaved_channels(values: np.ndarray, expected: int) -> int:
    """Return how many channels `values` interleaves: `expected`, unless the signal says otherwise.

    While the fading holds still, each pair of neighbouring antennas keeps its own phase
    difference. So the phase step from value to value repeats once a round of the antennas.
    """
    # The steps of one oversampled channel repeat too, once a symbol, and the longer ones the most.
    likeness = _neighbour_correlation(values)
    if len(values) < _MIN_VALUES or (expected == 1 and likeness > _ONE_CHANNEL_CORRELATION):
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


def _step_correlation(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the mean autocorrelation of the phase steps over 1 to `reach` values."""
    phases = np.exp(1j * np.angle(values)) * (values != 0)
    power = np.zeros(fft.next_fast_len(2 * len(values)))
    for distance in range(1, reach + 1):
        steps = phases[distance:] * phases[:-distance].conj()
        power += np.abs(fft.fft(steps - steps.mean(), len(power))) ** 2
    return fft.ifft(power).real / (len(values) * reach)


def _neighbour_correlation(samples: np.ndarray) -> float:
    """Return how alike successive samples are: near 0 at one sample a symbol."""
    energy = np.vdot(samples, samples).real
    return float(abs(np.vdot(samples[:-1], samples[1:])) / energy) if energy else 0.0


def _symbol_period(samples: np.ndarray) -> float | None:
    """Return the samples a symbol, if the power of the pulses beats clearly at the symbol rate."""
    power = np.sum(np.abs(samples) ** 2, axis=1)
    spectrum = np.abs(fft.rfft(power - power.mean())) ** 2
    prominence = spectrum / (ndimage.median_filter(spectrum, 65) + 1e-30)
    prominence[:65] = 0  # the fading
    line = int(prominence.argmax())
    return len(power) / line if prominence[line] > _LINE_PROMINENCE else None
