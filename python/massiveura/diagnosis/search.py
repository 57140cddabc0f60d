"""Trying the suspects, the likeliest first, until one decodes or the time is up."""

from __future__ import annotations

import itertools
import logging
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from massiveura.air.pilots import Pilots
from massiveura.air.presets import PRESETS
from massiveura.diagnosis import chips, suspects
from massiveura.diagnosis.allowance import SECONDS, Allowance
from massiveura.diagnosis.hints import Hint, Suspect, in_hertz
from massiveura.diagnosis.pieces import tamed
from massiveura.diagnosis.spectrum import Band, baseband
from massiveura.diagnosis.suspects import Symptoms
from massiveura.radio import Frame, StreamConfig, StreamReceiver
from massiveura.radio.config import MAX_CARRIER_OFFSET
from massiveura.radio.frames.detecting import ActiveUsers
from massiveura.receivers.result import DecodeResult

# The confidence that proves a mend. Tuned: a signal of another scheme gave a false message of 0.97.
CONVINCING = 0.999
# The SNR of a slot's users together that proves one. Pilots have no parity, so a loud signal that
# is read wrongly can pass for a few faint users. Tuned: those mostly stayed under 0.15.
_SURE_PILOTS = 0.5
_QUICK_PRESETS = 3  # chosen: the others have so many columns that a trial takes a second
_CLIPPED_SHARE = 0.01  # chosen
_ONSET_RATIO = 1.1  # of the last power to the first; chosen: well past chance over a few slots

_log = logging.getLogger(__name__)


class OtherReadings(Protocol):
    def likely(self, given: Symptoms, is_decoding: bool) -> list[Symptoms]:
        """What the stream's bytes give when they are read in the ways that `given` points to."""


def diagnose(
    samples: np.ndarray,
    setup: StreamConfig,
    rereader: OtherReadings | None = None,
    is_decoding: bool = False,
    cancelled: threading.Event | None = None,
    seconds: float = SECONDS,
    is_in_step: bool = False,
    is_brief: bool = False,
) -> Hint | None:
    """Say why (time, antennas) `samples` give no messages. Noise alone gives None, and quickly.

    Args:
        samples: A few frames or more.
        setup: How they were received.
        rereader: For the mistakes that only a file or a pipe can have.
        is_decoding: Some messages did come. Look only for what lets a part of them through.
        cancelled: Ends the trials early when it is set.
        seconds: The processor time that it may take.
        is_in_step: Those messages showed that the antennas are.
        is_brief: Leave out the unlikely mistakes, whose trials take most of the time.
    """
    allowance = Allowance(seconds, cancelled)
    given = Symptoms(Suspect(tamed(samples), setup))
    if not (is_decoding or given.suspect.samples.any()):
        kind = "zero" if np.isfinite(samples).all() else "NaN, infinite or zero"
        return Hint(remark=f"every sample is {kind}: check that the source is running")
    rereadings = rereader.likely(given, is_decoding) if rereader and not allowance.is_over else []
    if is_decoding:
        is_whole = is_in_step or samples.shape[1] == 1 or given.is_in_step_as_stated
        line_up = [*([] if is_whole else [given.in_step]), *(s.suspect for s in rereadings)]
        return _first_that_decodes(iter(line_up), allowance)
    surveys = [survey for survey in (*rereadings, given) if survey.has_signal]
    if not surveys:
        _log.debug("the piece looks like noise, so nothing is tried")
        return None
    if hint := chips.mistakes(surveys, allowance):
        return hint
    if given in surveys and _is_cut_off(given):
        return Hint(remark="the signal begins less than a frame before the end: record for longer")
    in_turn = itertools.chain(_line_up(surveys, given), () if is_brief else _long_shots(surveys))
    return _first_that_decodes(in_turn, allowance) or _observations(given)


def _line_up(surveys: Sequence[Symptoms], given: Symptoms) -> Iterator[Suspect]:
    """One mistake is likelier than two, and one that was measured than one that is guessed."""
    plain, mirrored = (_as_measured(surveys, is_swapped) for is_swapped in (False, True))
    yield from suspects.with_defaults(given.suspect) if not plain[0].mends else ()
    yield from [plain[0], mirrored[0], *plain[1:3]]
    yield from itertools.islice(_with_other_presets(surveys, is_swapped=False), _QUICK_PRESETS)
    yield from plain[3:]
    if plain[0].config.carrier_range < MAX_CARRIER_OFFSET:
        yield suspects.with_wider_search(plain[0])
    yield from mirrored[1:]


def _long_shots(surveys: Sequence[Symptoms]) -> Iterator[Suspect]:
    """A band of another width is mostly another system's, and is spared the slowest of them."""
    yield from _with_other_presets(surveys, is_swapped=False)
    if any(survey.may_have_stated_rate for survey in surveys):
        yield from suspects.with_other_codebooks(_as_measured(surveys, is_swapped=False)[0])
        yield from _with_other_presets(surveys, is_swapped=True)


def _with_other_presets(surveys: Sequence[Symptoms], is_swapped: bool) -> Iterator[Suspect]:
    likeliest = _as_measured(surveys, is_swapped)[0]
    for name in suspects.other_presets(surveys[-1].suspect.config):
        if PRESETS[name].modulation != likeliest.config.scheme.modem.name:
            yield _as_measured([survey.of_preset(name) for survey in surveys], is_swapped)[0]
        else:
            yield suspects.with_preset(likeliest, name)


def _as_measured(surveys: Sequence[Symptoms], is_swapped: bool) -> list[Suspect]:
    """A wrong antenna count can pass for a wrong rate, so readings that need no more go first."""
    ranked = [
        (len(suspect.mends) - len(survey.suspect.mends), suspect)
        for survey in surveys
        for suspect in survey.as_measured(is_swapped)
    ]
    return [suspect for _, suspect in sorted(ranked, key=lambda pair: pair[0])]


def _first_that_decodes(line_up: Iterator[Suspect], allowance: Allowance) -> Hint | None:
    tried: set[tuple[str, ...]] = {()}
    for suspect in line_up:
        if allowance.is_over:
            _log.debug("the trials end early: cancelled, or out of time")
            break
        options = tuple(mend.option for mend in suspect.mends)
        if options not in tried:
            payloads = _sure_payloads(suspect, allowance)
            _log.debug("a trial of %s %s", " ".join(options), "decodes" if payloads else "fails")
            if payloads:
                return Hint(suspect.mends, payloads=payloads)
        tried.add(options)
    return None


def _sure_payloads(suspect: Suspect, allowance: Allowance) -> frozenset[bytes]:
    config, columns = suspect.config, suspect.config.scheme.codebook.size
    allowance.begin_trial()
    if not allowance.admits_step(columns):
        return frozenset()
    samples = suspects.stretch_to_try(suspect)
    if len(samples) < config.frame_samples / config.frames_at_once:
        return frozenset()
    try:
        receiver = StreamReceiver.from_config(suspects.for_trial(suspect))
        receiver.feed(samples)
        receiver.end()
        is_working = True
        while is_working and allowance.admits_step(columns):
            with allowance.timing_step(columns):
                is_working = receiver.step()
            if payloads := beyond_doubt(results_of(receiver.take_events())):
                return payloads
    except ValueError:  # a guess may be past a limit of the receiver
        pass
    return frozenset()


def results_of(events: Iterable[object]) -> list[DecodeResult]:
    """Those of the frames that gave anybody."""
    return [each.result for each in events if isinstance(each, Frame) and each.result.payloads]


def beyond_doubt(results: Sequence[DecodeResult]) -> frozenset[bytes]:
    """The sure payloads of some neighbouring frames."""
    slots = [each for each in results if isinstance(each, ActiveUsers)]
    if slots and np.median([s.powers.sum() / s.noise_variance for s in slots]) < _SURE_PILOTS:
        return frozenset()
    sure = (result.select(result.confidences > CONVINCING) for result in results)
    return frozenset(payload for result in sure for payload in result.payloads)


def _is_cut_off(survey: Symptoms) -> bool:
    """Whether the config fits a signal that is absent wherever a whole frame could have begun."""
    samples, config, *_ = survey.suspect
    room = round(max(len(samples) - config.frame_samples, config.frame_samples / 20))
    if room > config.frame_samples or isinstance(config.scheme, Pilots):  # one slot is enough
        return False
    # At many samples a symbol, the noise beside the band would hide the onset.
    band = suspects.stated_band(config)
    last = min(room, round(config.frame_samples / 8))  # a whole packet may have ended by then
    ends = (
        baseband(part, band, samples.shape[1], 1.5) for part in (samples[:room], samples[-last:])
    )
    head, tail = (np.mean(np.abs(part) ** 2) for part in ends)
    return bool(tail > _ONSET_RATIO * head) and not survey.as_measured()[0].mends


def _observations(given: Symptoms) -> Hint:
    """Say what was measured, and advise nothing: another system's signal suggests mends too."""
    samples, config, *_ = given.suspect

    def placed(band: Band) -> str:
        width, centre = (in_hertz(cycles, config.sample_rate) for cycles in band[::-1])
        return f"{width}, centred at {centre}"

    signal = "there is a signal"
    if given.bands:
        signal += f" of width {placed(given.bands[0])}"
        stated = suspects.stated_band(config)
        expected = stated._replace(width=stated.width * config.scheme.modem.flat_width)
        signal += f" (the receiver expects {placed(expected)})"
    others = f"{' or '.join(suspects.UNTRIED_PRESETS)} or of a scheme or seed of its own"
    if isinstance(config.scheme, Pilots):
        others = "other pilots (their length, number or seed) or of messages"
    remark = (
        f"{signal}, and nothing that was tried makes it decode: it may be another system's, be "
        f"too weak, hold too many users, or be of {others}"
    )
    parts = np.abs(samples.view(np.float32))
    if (clipped := np.mean(parts == parts.max())) > _CLIPPED_SHARE:
        remark += f". Also, {clipped:.0%} of its values are clipped: lower the gain"
    return Hint(remark=remark)
