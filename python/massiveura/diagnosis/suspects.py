"""The mistakes that may lie in a config, or in the samples before they were stored."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from massiveura.air.codebook import KINDS, Codebook
from massiveura.air.pilots import Pilots
from massiveura.air.presets import PRESETS
from massiveura.air.scheme import Scheme
from massiveura.diagnosis import channels, spectrum
from massiveura.diagnosis.hints import Mend, Suspect, in_hertz
from massiveura.diagnosis.pieces import FRAMES_TO_TRY, loudest
from massiveura.diagnosis.spectrum import Band
from massiveura.phasors import phasors
from massiveura.radio.config import MAX_CARRIER_OFFSET, StreamConfig
from massiveura.radio.waveform import MAX_SAMPLES_PER_SYMBOL, Waveform

# Measured: with 2^19 columns, one step of a search takes longer than a whole diagnosis may.
UNTRIED_PRESETS = [name for name, preset in PRESETS.items() if preset.section_bits > 16]

_MAY_DEAFEN = ("timing", "condition", "receiver", "noise_variance", "user_power", "max_paths")
_MAX_PATHS = 4000  # chosen: the strongest users are enough, and a frame then takes no seconds
_MOST_PILOT_ENTRIES = 1 << 21  # chosen: a dense codebook of more is not searched within a trial
_USUAL_SYMBOL_RATES = (125e3, 25e3, 250e3, 100e3, 50e3)  # ours, then round ones

# Tuned on one to twenty users from 2 to 100 samples a symbol.
_WIDTH_ERROR = 0.12  # of a band's width, as a share
_CENTRE_ERROR = 0.03  # of its centre, as a share of the symbol rate
_KURTOSIS_DEVIATIONS = 6
_PROPER_SYMBOLS = 128  # chosen: within the time for which most channels hold still
# Symbols. Pilots have no channels to show the antennas in step, and a crowd relates them faintly.
# Chosen: far below the cost of a search for a skew.
_PILOTS_SPAN = 1 << 15
_SURVEYED_SAMPLES = 1 << 15  # chosen for the cost

_INVERTED = "the chip's bits are inverted (a 1 must be the higher frequency)"

_preset = functools.cache(Scheme.preset)


class Symptoms:
    """What can be measured of a piece, each when it is first needed."""

    def __init__(self, suspect: Suspect) -> None:
        self.suspect = suspect
        self._samples, self._config = suspect.samples, suspect.config
        self._ratio = self._config.waveform.samples_per_symbol

    @functools.cached_property
    def _loud(self) -> np.ndarray:
        return loudest(self._samples, max(_SURVEYED_SAMPLES, 2 * self._config.frame_samples))

    @functools.cached_property
    def bands(self) -> list[Band]:
        """The bands, with those as wide as the config says first.

        Another system may make the loudest stretch, so a signal sends the search through them all.
        """
        bands = list(self._loud_bands)
        if bands and len(self._loud) < len(self._samples):
            bands += [
                band
                for band in spectrum.find_bands(self._samples)
                if all(abs(band.centre - known.centre) > known.width / 2 for known in bands)
            ]
        return sorted(bands, key=lambda band: not self._fits(band))

    @functools.cached_property
    def _loud_bands(self) -> list[Band]:
        bands = spectrum.find_bands(self._loud)
        return bands or spectrum.find_bands(loudest(self._loud, self._config.frame_samples))

    @functools.cached_property
    def related(self) -> np.ndarray:
        """Which pairs of antennas hear the same signals at the same time."""
        return channels.related_pairs(self._loud, self._band)

    @property
    def _band(self) -> Band:
        """The likeliest band, or else where the config says that the signal is."""
        return self.bands[0] if self.bands else stated_band(self._config)

    @property
    def is_in_step_as_stated(self) -> bool:
        """A quick look, for a config that is known to decode."""
        look = functools.partial(channels.related_pairs, self._samples, stated_band(self._config))
        is_of_pilots = isinstance(self._config.scheme, Pilots)
        return channels.are_in_step(look(span=_PILOTS_SPAN) if is_of_pilots else look())

    @functools.cached_property
    def impropriety(self) -> float:
        """The mean over blocks of |sum x^2|^2 / (sum |x|^2)^2.

        That is about 2 / n for n independent values whose phase is uniform, as a radio's are. It
        nears 1 if what is taken for I and Q are really neighbouring values of one of them.
        """
        size = min(round(_PROPER_SYMBOLS * max(self._ratio, 4)), len(self._loud))
        streams = spectrum.levelled(self._loud[: len(self._loud) // size * size], 2)
        blocks = streams.reshape(-1, size)
        shares = abs(np.sum(blocks**2, 1)) / (np.sum(abs(blocks) ** 2, 1) + 1e-12)
        return float(np.mean(shares**2)) if len(shares) else 0.0

    @property
    def has_related_antennas(self) -> bool:
        return bool(self.related.sum() > len(self.related))

    @property
    def is_unrelated_at_any_lag(self) -> bool:
        return not self.has_related_antennas and self.skew is None

    @property
    def may_hold_signal(self) -> bool:
        """At one sample a symbol, a signal that is read wrongly can look just like noise."""
        return not self._config.waveform.shaped or self.has_signal

    @functools.cached_property
    def has_signal(self) -> bool:
        """Whether the samples differ from white Gaussian noise, independent on each antenna."""
        if self.bands or self.has_related_antennas:
            return True
        # Of n such samples, the mean of |x|^4 is 2, with a deviation of 2 / sqrt(n).
        fourth = np.abs(spectrum.levelled(self._loud[:_SURVEYED_SAMPLES], 2)) ** 4
        bar = _KURTOSIS_DEVIATIONS * 2 / math.sqrt(max(fourth.size, 1))
        return bool(fourth.size and abs(fourth.mean() - 2) > bar) or self.skew is not None

    @functools.cached_property
    def skew(self) -> tuple[int, ...] | None:
        """How many samples late each channel is, if they are not in step."""
        if not 1 < self._samples.shape[1] <= channels.MOST_SKEWED_ANTENNAS:
            return None
        if not self.bands and self._config.waveform.shaped:
            return None
        if (skew := channels.find_skew(self._samples, self._band)) is None:
            return None
        # Unrelated channels also match where they hold the same preamble or column.
        before, after = (
            channels.related_pairs(samples, self._band, throughout=True).sum()
            for samples in (self._samples, _advanced(self._samples, skew)[: -max(skew)])
        )
        return skew if after > before or self._is_slight(skew) else None

    def _is_slight(self, skew: tuple[int, ...]) -> bool:
        """Antennas that are less than two symbols apart are related as they are."""
        return max(skew) * self._band.width < 2 and self.has_related_antennas

    @functools.cached_property
    def in_step(self) -> Suspect:
        """The suspect, with its channels brought into step if they are not."""
        if self.skew is None:
            return self.suspect
        reach = f"{max(self.skew)} samples"
        if self._config.sample_rate:
            reach += f" ({1e3 * max(self.skew) / self._config.sample_rate:.3g} ms)"
        listed = ",".join(map(str, self.skew))
        mend = Mend(
            f"the channels are out of step by up to {reach}, as when radios share no start",
            f"--skew {listed}",
            f"Skip Head blocks of {listed} samples",
        )
        samples = _advanced(self._samples, self.skew)
        return Suspect(samples, self._config, (*self.suspect.mends, mend))

    def as_measured(self, is_swapped: bool = False) -> list[Suspect]:
        """The suspect with the rates and carriers that its bands suggest, the likeliest first."""
        if self.bands:
            return [
                tuned
                for band, ratios in zip(self.bands, self._ratios, strict=True)
                for ratio in ratios
                for tuned in tuned_to(self.in_step, ratio, band.centre, is_swapped)
            ]
        base = self.in_step
        base = _mirrored(base, -self._config.centre_cycles)[0] if is_swapped else base
        may_be_bare = self._ratio != 1 and not self._config.scheme.modem.is_keyed
        return [base, _with_ratio(base, 1.0)] if may_be_bare else [base]

    def places(self) -> list[tuple[float, float]]:
        """The samples a symbol and the carriers to look at, with the config's own rate first."""
        centres = [band.centre for band in self.bands]
        stated = [(self._ratio, centre) for centre in (*centres, self._config.centre_cycles)]
        measured = zip(centres, self._ratios, strict=True)
        others = [(ratio, centre) for centre, ratios in measured for ratio in ratios]
        return list(dict.fromkeys(stated + others))

    def of_preset(self, name: str) -> Symptoms:
        """The same piece, taken for a preset of another modulation, whose rate fits other bands."""
        other = copy.copy(self)
        other.suspect = other.in_step = with_preset(self.in_step, name)
        other._config = other.suspect.config
        vars(other).pop("_ratios", None)
        return other

    @property
    def may_have_stated_rate(self) -> bool:
        return not self.bands or self._fits(self.bands[0])

    @functools.cached_property
    def _ratios(self) -> list[list[float]]:
        return [self._likely_ratios(band) for band in self.bands]

    def _fits(self, band: Band) -> bool:
        """Devices with their own carriers widen the band."""
        spread = 2 * MAX_CARRIER_OFFSET if self._config.scheme.has_packets else 0
        rate = band.width / self._config.scheme.modem.flat_width
        return 1 - _WIDTH_ERROR < rate * self._ratio < 1 + _WIDTH_ERROR + spread

    def _likely_ratios(self, band: Band) -> list[float]:
        """The samples a symbol that `band` may have."""
        given = [self._ratio] if self._fits(band) else []
        band = band._replace(width=band.width / self._config.scheme.modem.flat_width)
        usual = [self._config.rate / rate for rate in _USUAL_SYMBOL_RATES]
        usual += [float(round(1 / band.width)), 2.0 ** round(-math.log2(band.width))]
        near = {each for each in usual if abs(math.log(each * band.width)) < 2 * _WIDTH_ERROR}
        ratios = given + sorted(near, key=lambda each: abs(math.log(each * band.width)))[:3]
        if (line := spectrum.symbol_rate(self._samples, band)) is not None:
            if self._config.scheme.has_packets:  # each packet's line is as wide as it is short
                line = line._replace(doubt=max(line.doubt, 1.5 / self._config.scheme.frame_length))
            is_given = math.isclose(line.samples_per_symbol, self._ratio, rel_tol=line.doubt)
            found = _rounded(line, self._config.sample_rate)
            ratios = [self._ratio] if is_given else [found, *ratios]
        return [each for each in dict.fromkeys(ratios) if 2 <= each <= MAX_SAMPLES_PER_SYMBOL] or [
            self._ratio
        ]


def stated_band(config: StreamConfig) -> Band:
    """Where the config says that the signal is."""
    return Band(config.centre_cycles, 1 / config.waveform.samples_per_symbol)


def _advanced(samples: np.ndarray, skew: tuple[int, ...]) -> np.ndarray:
    padded = np.pad(samples, [(0, max(skew)), (0, 0)])
    return np.stack([padded[lag : lag + len(samples), m] for m, lag in enumerate(skew)], 1)


def _rounded(line: spectrum.SymbolRate, sample_rate: float | None) -> float:
    """People choose round numbers: of samples a symbol, or of symbols a second."""
    measured = line.samples_per_symbol
    for digits in range(1, 5):
        options = [float(f"{measured:.{digits}g}")]
        options += (
            [sample_rate / float(f"{sample_rate / measured:.{digits}g}")] if sample_rate else []
        )
        for option in options:
            if math.isclose(option, measured, rel_tol=line.doubt * (2 if digits < 4 else 0.25)):
                return option
    return float(f"{measured:.6g}")


def _mended(suspect: Suspect, mend: Mend, **changes: object) -> Suspect:
    config = suspect.config.updated(**changes)
    return suspect._replace(config=config, mends=(*suspect.mends, mend))


def tuned_to(suspect: Suspect, ratio: float, centre: float, is_mirrored: bool) -> list[Suspect]:
    """The ways to receive a signal at `centre` cycles a sample, the smallest change first."""
    if is_mirrored:
        suspect, centre = _mirrored(suspect, centre)
    return list(_with_carrier(_with_ratio(suspect, ratio), centre))


def _mirrored(suspect: Suspect, centre: float) -> tuple[Suspect, float]:
    """Mirror the signal at `centre`, and say where it lies then.

    A swap of I and Q mirrors it about the radio's centre, and a chip's inverted bits about its own
    carrier. So only a frequency offset tells the two apart.
    """
    samples, config, mends, _ = suspect
    stated, reach = config.centre_cycles, MAX_CARRIER_OFFSET + _CENTRE_ERROR
    is_in_place, is_opposite = (
        abs(spectrum.wrapped(side * centre - stated)) * config.waveform.samples_per_symbol < reach
        for side in (1, -1)
    )
    is_keyed = config.scheme.modem.is_keyed
    cause = "I and Q are swapped, which mirrors the spectrum"
    if is_keyed and is_in_place and not is_opposite:
        return Suspect(samples, config, (*mends, Mend(_INVERTED)), stated), 2 * stated - centre
    if is_keyed and is_in_place == is_opposite:
        cause = f"either I and Q are swapped, or {_INVERTED}, and the two look alike here"
    mend = Mend(cause, "--swap-iq", "a Complex Conjugate block on each stream")
    return Suspect(samples, config, (*mends, mend), 0.0), -centre


def _with_ratio(suspect: Suspect, ratio: float) -> Suspect:
    config = suspect.config
    given = config.waveform.samples_per_symbol
    if ratio == given:
        return suspect
    cause = f"the signal has about {ratio:.4g} samples a symbol, not {given:.6g}"
    if config.sample_rate:
        cause += (
            f", so the symbol rate is {config.sample_rate / ratio:.7g} or the sample rate wrong"
        )
    option = f"--samples-per-symbol {ratio:.7g}"
    option += " (in place of a wrong --symbol-rate or --sample-rate)" * bool(config.sample_rate)
    mend = Mend(cause, option, f"samples_per_symbol={ratio:.7g}")
    return _mended(suspect, mend, waveform=replace(config.waveform, samples_per_symbol=ratio))


def _with_carrier(suspect: Suspect, centre: float) -> Iterator[Suspect]:
    """Yield ways to reach a signal at `centre` cycles a sample: as it is, searching, and tuning."""
    config = suspect.config
    ratio = config.waveform.samples_per_symbol
    apart = float(spectrum.wrapped(centre - config.centre_cycles))
    share = abs(apart) * ratio
    place = _place(centre, config)
    if share <= config.carrier_range + _CENTRE_ERROR:
        yield suspect
    reach = (config.carrier_range - _CENTRE_ERROR, MAX_CARRIER_OFFSET + _CENTRE_ERROR)
    if reach[0] < share < reach[1] and config.carrier_range < MAX_CARRIER_OFFSET:
        yield with_wider_search(suspect, f"{place}, {share:.0%} of the symbol rate off")
    if share > MAX_CARRIER_OFFSET - _CENTRE_ERROR:
        digits = -math.floor(math.log10(config.rate / ratio * 2 * _CENTRE_ERROR))
        offset = float(
            np.clip(round(centre * config.rate, digits), -config.rate / 2, config.rate / 2)
        )
        spelt = f"{offset + 0.0:.12g}"
        if config.sample_rate is None:
            spelt = f"({spelt} times the --sample-rate, which must be given too)"
        mend = Mend(place, f"--frequency-offset {spelt}", f"frequency_offset={spelt}")
        tuned = _mended(suspect, mend, frequency_offset=offset, sample_rate=config.rate)
        is_narrow = config.carrier_range < 2 * _CENTRE_ERROR
        yield with_wider_search(tuned) if is_narrow else tuned


def _place(centre: float, config: StreamConfig) -> str:
    if abs(centre) * config.waveform.samples_per_symbol < _CENTRE_ERROR:
        return "the signal lies at the centre"
    side = "above" if centre > 0 else "below"
    return f"the signal lies {in_hertz(abs(centre), config.sample_rate)} {side} the centre"


def with_wider_search(suspect: Suspect, cause: str = "the carrier is off") -> Suspect:
    cause += f", past the {suspect.config.carrier_range:.0%} that is searched"
    mend = Mend.setting(cause, "max_carrier_offset", MAX_CARRIER_OFFSET)
    return _mended(suspect, mend, max_carrier_offset=MAX_CARRIER_OFFSET)


def with_defaults(suspect: Suspect) -> Iterator[Suspect]:
    """Yield the suspect without the receiver's settings that can make it deaf, if it has any.

    No trial uses them: a piece has another start and scale than the stream, which some rest on.
    """
    if names := suspect.config.chosen(*_MAY_DEAFEN):
        flags = ("no-conditioning" if n == "condition" else n.replace("_", "-") for n in names)
        mend = Mend(
            f"the receiver's setting of {' or '.join(names)} does not suit the signal",
            f"--{' and --'.join(flags)} left out",
            f"the default {' and '.join(names)}",
        )
        yield _mended(suspect, mend)


def other_presets(config: StreamConfig) -> list[str]:
    """Those that can be tried, the quickest first."""
    if isinstance(config.scheme, Pilots):
        return []
    names = (n for n in PRESETS if n not in UNTRIED_PRESETS and _preset(n) != config.scheme)
    possible = (n for n in names if config.waveform.shaped or not _preset(n).modem.is_keyed)
    return sorted(possible, key=lambda name: PRESETS[name].section_bits)


def with_preset(suspect: Suspect, name: str) -> Suspect:
    scheme, waveform = _preset(name), suspect.config.waveform
    if scheme.modem.is_keyed:
        waveform = Waveform(waveform.samples_per_symbol)
    mend = Mend(f"the signal is of the preset {name}", f"--scheme {name}", f"scheme {name}")
    return _mended(suspect, mend, scheme=scheme, waveform=waveform)


def with_other_codebooks(suspect: Suspect) -> Iterator[Suspect]:
    scheme = suspect.config.scheme
    for kind in KINDS:
        if kind != scheme.codebook.kind and (other := _with_codebook(scheme, kind)):
            mend = Mend(f"the codebook is {kind}", f"--codebook {kind}", f"the codebook {kind}")
            yield _mended(suspect, mend, scheme=other)


def _with_codebook(scheme: Scheme | Pilots, kind: str) -> Scheme | Pilots | None:
    """None unless the kind is a choice, as for a preset or for generated pilots, and is cheap."""
    if isinstance(scheme, Pilots):
        book = scheme.codebook
        if book.seed is None or book.length * book.size > _MOST_PILOT_ENTRIES:
            return None
        return Pilots(Codebook.generate(kind, book.length, book.size, book.seed))
    if scheme.modem.is_keyed or scheme.seed:
        return None
    for name, preset in PRESETS.items():
        if (preset.parity_bits, preset.modulation) == (scheme.parity_bits, scheme.modulation):
            return Scheme.preset(name, kind)
    return None


def for_trial(suspect: Suspect) -> StreamConfig:
    """The suspect's signal, with the default receiver on one thread."""
    config = suspect.config
    return StreamConfig(
        config.scheme, suspect.samples.shape[1], config.waveform, config.rate
    ).updated(
        max_carrier_offset=config.carrier_range,
        frequency_offset=config.frequency_offset,
        backend=config.settings.backend,
        threads=1,
        max_paths=None if config.scheme.has_packets else _MAX_PATHS,
    )


def stretch_to_try(suspect: Suspect) -> np.ndarray:
    """The samples around the frame length that is loudest where the config listens."""
    samples, config, _, mirror = suspect
    band, margin = stated_band(config), (FRAMES_TO_TRY - 1) / 2 * config.frame_samples
    if mirror is None:
        return spectrum.loudest_in(samples, band, config.frame_samples, margin)
    band = band._replace(centre=2 * mirror - band.centre)
    stretch = spectrum.loudest_in(samples, band, config.frame_samples, margin)
    return stretch.conj() * phasors(2 * mirror * np.arange(len(stretch)))[:, None]
