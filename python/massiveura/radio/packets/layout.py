"""How the packet branch cuts the stream up, and the tables that its kernels share.

Everything is at 2 samples a symbol. A packet's `position` is the peak of its first symbol.

    piece   64 samples, over which a fitted channel is taken as constant
    block   some pieces that share one noise covariance
    tile    some blocks, searched for preambles at once; the window moves by one tile a step
    window  one block, then the open tiles, then room for a packet that starts in the last
"""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy.fft
import scipy.special

from massiveura.air import gmsk
from massiveura.air.scheme import Scheme
from massiveura.phasors import phasors
from massiveura.radio.packets import rules
from massiveura.radio.packets.rules import OPEN_TILES, PIECE, RATE
from massiveura.radio.waveform import PULSE_SPAN

TAPS = (0, *(sign * tap for tap in range(1, rules.TAP_REACH + 1) for sign in (1, -1)))
TIME_TERMS = rules.POLYNOMIALS + 1

_PULSE_REACH = RATE * PULSE_SPAN
_LEAD = _PULSE_REACH + rules.TAP_REACH + 1  # derived: with a sample to spare
_PULSE_STEPS = 128  # a sample; derived: rounding a position to this leaves an error of -50 dB
_BAND_FILTER_REACH = 4  # samples; derived: over 99 % of the pulse's energy
_TAIL_SHARE = 2e-4  # of its energy; chosen: leaving that out at both ends costs 0.002 dB
_BLOCK = 512  # chosen: shorter ones estimate a covariance too poorly, longer ones miss bursts
_ANTENNAS_A_BLOCK = 64  # derived: at least four symbols an antenna
_TILE_SHARE = 0.8  # of a packet; derived from the latency, with OPEN_TILES
_FFT_FACTORS = (1, 3, 5, 9)  # times a power of two; chosen: such sizes are fast
_CARRIER_STEP = 0.1  # of the symbol rate; derived: it costs a chirp 0.3 dB on average


class PacketLayout:
    """Sizes are in samples, and carriers in cycles a symbol.

    Attributes:
        least_peak, least_strength, usual_apart, least_term_energy: The energies, over one
            antenna's noise, that noise passes with the chances in `rules`.
        least_pair: `least_strength` for the search, which hears only a preamble's ideal chirps.
        is_keyed, blur: Whether FSK chips send the packets, and the usual blur of their filter.
        index_errors: The few errors of their index, as shares, that a preamble is tried with.
        preamble_phases: What such an error multiplies.
        phase_lean, phase_bend: The slope of their best line, and their deviation from it.
        pulses: (steps + 1, taps) samples of the pulse, at each fraction of a sample of delay.
        pulse_tail: The taps at each of its ends that only cancelling needs.
        band_filter: A short matched filter of unit energy, for measuring noise in the band.
        time_basis: (TIME_TERMS, pieces) Legendre polynomials over a packet, and last a step that
            is 1 during its preamble.
        tap_basis: (3, 3), takes correlations at the first three taps to ones of independent noise.
        timing_slope: That of a correlation's late - early against the delay in symbols.
        timing_noise: The variance of that difference at unit SNR.
        carriers: The few at which chirps are looked for.
        chirp_spectra: (carriers, 2, fft_size) conjugate spectra of the two chirps.
        chirp_lag: The samples by which a unit of carrier offset moves each chirp's peak.
        pair_reach: How far apart the peaks of one preamble can be, at the nearest carrier.
        search_lead: How far before its tile a search begins.
    """

    def __init__(
        self, scheme: Scheme, antennas: int, rolloff: float, max_carrier_offset: float
    ) -> None:
        self.scheme, self.antennas = scheme, antennas
        chances = [rules.PEAK_CHANCE, rules.PAIR_CHANCE, rules.APART_CHANCE, rules.TERM_CHANCE]
        bars = scipy.special.gammainccinv(antennas, chances).tolist()
        self.least_peak, self.least_strength, self.usual_apart, self.least_term_energy = bars
        pulse = functools.partial(scheme.modem.pulse, rolloff=rolloff)
        delays = np.arange(_PULSE_STEPS + 1)[:, None] / _PULSE_STEPS
        times = np.arange(-_PULSE_REACH, _PULSE_REACH + RATE) - delays
        self.pulses = pulse(times / RATE).astype(np.float32)
        prompt, later = self.pulses[0], self.pulses[_PULSE_STEPS // 8]
        difference, energy = np.roll(prompt, 1) - np.roll(prompt, -1), prompt @ prompt
        self.timing_slope = float(difference @ later / energy * 8 * RATE)
        self.timing_noise = float(difference @ difference / energy / 2)
        self.pulse_tail = int(np.count_nonzero(np.cumsum(prompt**2)[1:] < _TAIL_SHARE * energy))
        copies = np.array([np.roll(prompt, tap) for tap in TAPS[:3]], float)
        mixes = np.array([[1, 0, 0], [0, 1, -1], [-2 * copies[0] @ copies[1] / energy, 1, 1]])
        self.tap_basis = mixes * np.sqrt(energy / np.sum((mixes @ copies) ** 2, 1, keepdims=True))
        near = pulse(np.arange(-_BAND_FILTER_REACH, _BAND_FILTER_REACH + 1) / RATE)
        self.band_filter = (near / np.linalg.norm(near)).astype(np.float32)

        self.is_keyed, self.blur = scheme.modem.is_keyed, gmsk.blur_of(gmsk.BT)
        steps = rules.INDEX_STEPS * self.is_keyed
        self.index_errors = rules.INDEX_STEP * np.arange(-steps, steps + 1)
        self.preamble_phases = gmsk.phases_of(scheme.preamble) * self.is_keyed
        arms = np.arange(scheme.preamble_length) - (scheme.preamble_length - 1) / 2
        self.phase_lean = float(arms @ self.preamble_phases / (arms @ arms))
        self.phase_bend = float(np.std(self.preamble_phases - self.phase_lean * arms))
        chirps = scheme.modem.chirps(scheme.preamble_length)
        ideal, sent = (self.shape(each, _LEAD, 0)[1] for each in (chirps, scheme.preamble))
        share = abs(np.vdot(ideal, sent) / np.linalg.norm(ideal) / np.linalg.norm(sent)) ** 2
        lost = rules.LOST_CHIRP * (1 - round(float(share), 4))
        self.least_pair = self.least_strength - lost * (self.least_strength - antennas)

        self.pieces = pieces_for(scheme.frame_length)
        across = np.linspace(-1, 1, self.pieces)
        polynomials = scipy.special.eval_legendre(np.c_[: rules.POLYNOMIALS], across)
        is_preamble = np.arange(self.pieces) * PIECE < RATE * scheme.preamble_length + _LEAD
        self.time_basis = np.vstack([polynomials, is_preamble]).astype(np.float32)
        self.block = _BLOCK * math.ceil(antennas / _ANTENNAS_A_BLOCK)
        self.tile = self.block * max(1, int(_TILE_SHARE * RATE * scheme.frame_length / self.block))
        self.lookahead = self.block * math.ceil(self.pieces * PIECE / self.block)
        self.window = self.block + OPEN_TILES * self.tile + self.lookahead

        self.chirp_lag = RATE * scheme.preamble_length / 2 / scheme.modem.sweep
        # The peaks of a long chirp move far, and a search may look back by one block only.
        step = min(_CARRIER_STEP, self.block / self.chirp_lag)
        count = max(1, math.ceil(2 * max_carrier_offset / step))
        self.carriers = max_carrier_offset * (np.arange(1, 2 * count, 2) / count - 1)
        self.pair_reach = 2 * math.ceil(self.chirp_lag * max_carrier_offset / count + 1)
        self.search_lead = PIECE * math.ceil((self.pair_reach // 2 + _LEAD) / PIECE)
        needed = self.tile + 2 * self.search_lead + RATE * scheme.preamble_length
        self.fft_size = min(odd << ((needed - 1) // odd).bit_length() for odd in _FFT_FACTORS)
        self.chirp_spectra = np.array([self._chirp_spectra(f) for f in self.carriers], np.complex64)

    def shape(
        self, symbols: np.ndarray, position: float, carrier: float, tail: int = 0
    ) -> tuple[int, np.ndarray]:
        """The first sample and the waveform of `symbols`, on whole pieces.

        w[n] = exp(2 pi j f (t - (K - 1) / 2)) sum_k s[k] p(t - k), with t = (n - position) / 2
        and K symbols: the carrier's phase is 0 in the middle.
        """
        origin, first, taps = self.pulse_at(position, tail)
        wave = pulse_train(symbols, taps, first, pieces_for(len(symbols)))
        return origin, wave * rotation(len(wave), position - origin + len(symbols) - 1, carrier)

    def pulse_at(self, position: float, tail: int = 0) -> tuple[int, int, np.ndarray]:
        """A packet's first piece's place, its first pulse's place within it, and that pulse.

        The pulse lacks `tail` taps at each end.
        """
        origin = int(self.origins(np.array(position)))
        whole = math.floor(position)
        step = math.floor((position - whole) * _PULSE_STEPS + 0.5)
        return origin, whole - origin - _PULSE_REACH + tail, self.pulses[step, tail : -tail or None]

    @staticmethod
    def origins(positions: np.ndarray) -> np.ndarray:
        """Where the first piece of each packet begins."""
        return PIECE * np.floor((positions - _LEAD) / PIECE)

    def tile_start(self, tile: int) -> int:
        return self.block + tile * self.tile

    def _chirp_spectra(self, carrier: float) -> np.ndarray:
        preamble = self.scheme.modem.chirps(self.scheme.preamble_length)
        is_rising = np.arange(len(preamble)) < len(preamble) // 2
        templates = np.zeros((2, self.fft_size), np.complex64)
        for template, half in zip(templates, (is_rising, ~is_rising), strict=True):
            wave = self.shape(preamble * half, _LEAD, carrier)[1][: self.fft_size]
            template[: len(wave)] = wave
        return scipy.fft.fft(np.roll(templates, -_LEAD, axis=1)).conj()


def pieces_for(symbols: int) -> int:
    """The pieces that hold this many symbols at any position, with their pulses and taps."""
    return math.ceil((RATE * symbols + 2 * _LEAD + PIECE) / PIECE)


def pulse_train(values: np.ndarray, taps: np.ndarray, first: int, pieces: int) -> np.ndarray:
    """A pulse for each value, a symbol apart, on whole pieces. The taps begin at sample `first`."""
    stuffed = np.zeros(RATE * len(values) - 1, np.complex64)
    stuffed[::RATE] = values
    wave = np.zeros(pieces * PIECE, np.complex64)
    wave[first : first + len(stuffed) + len(taps) - 1] = np.convolve(stuffed, taps)
    return wave


def rotation(count: int, centre: float, carrier: float) -> np.ndarray:
    """`count` samples of a carrier whose phase is 0 at sample `centre`."""
    return phasors(carrier / RATE * (np.arange(count) - centre))
