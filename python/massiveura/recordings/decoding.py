"""A recording through the stream receiver."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from massiveura.diagnosis import Diagnosis, Hint
from massiveura.diagnosis.search import CONVINCING
from massiveura.radio import Frame, Report, ReportKind, StreamConfig, StreamReceiver
from massiveura.radio.events import Event
from massiveura.recordings.corrections import Block
from massiveura.recordings.datatypes import real_valued
from massiveura.recordings.pipes import LagWatch, LiveRecording
from massiveura.recordings.recording import Recording
from massiveura.recordings.rereading import Rereader
from massiveura.recordings.sample_types import refuse_wrong_floats
from massiveura.recordings.tracks import Description

Batch = tuple[list[Block], list[Event]]

_BATCH_FRAMES = 16  # chosen: enough for the receiver to decode frames side by side
_BATCH_VALUES = 1 << 22  # chosen: bounds the memory of a batch of long frames
_SURE_MESSAGES = 3  # chosen
_LEAST_NONZERO = 64  # chosen: values that must be there before a missing Q means anything

_NOISE = (
    "the recording seems to hold noise alone, or a signal too weak to measure: check the "
    "frequency, the gain and the antennas"
)
_SLOTS = ". The receiver did find this scheme's slots or preamble"


def decode_recording(
    recording: Recording,
    description: Description | None = None,
    progress: Callable[[int], object] | None = None,
    **settings: Any,
) -> Iterator[Frame | Report]:
    """Iterate over the frames of a recording and the receiver's reports, in flat memory.

    If no frame holds a message, a report of the kind "hint" says why that may be. So does one if
    channels that are out of step, or the like, let only a part of the messages through.
    Wrong settings are refused at once.

    Args:
        recording: From `open_recording`.
        description: What the recording's own metadata lacks, or has wrong. Where neither says,
            there is one sample a symbol.
        progress: Called with the number of samples in each batch that has been processed.
        settings: Further arguments of `StreamReceiver`.
    """
    return _events(RecordingDecoder(recording, description, **settings), progress)


def _events(decoder: RecordingDecoder, progress: Callable[[int], object] | None) -> Iterator[Event]:
    for blocks, events in decoder.batches():
        yield from events
        if progress and blocks:
            progress(sum(len(samples) for _, samples in blocks))


class RecordingDecoder:
    """`decode_recording` for callers who also want the samples, or the receiver's status."""

    def __init__(
        self, recording: Recording, description: Description | None = None, **settings: Any
    ) -> None:
        self.recording = recording
        self.description = known = recording.description.updated(description or Description())
        self.config = config = _config(recording, known, settings)
        self.receiver = StreamReceiver.from_config(config)
        if known.sample_rate is not None and known.start_time is not None:
            self.receiver.set_time(known.start_time)
        refuse_wrong_floats(recording)
        if not recording.is_live and recording.length < int(config.frame_samples):
            with closing(Diagnosis(config, partial(Rereader, recording))) as diagnosis:
                for _, samples in recording.blocks():
                    diagnosis.observe(samples)
                raise self._too_short(diagnosis.explain())
        self._expected = 0
        self._is_stopped = self._is_decoding = False
        self._needs_q = bool(config.scheme.codebook.columns(np.arange(2)).imag.any())

    def batches(self) -> Generator[Batch, None, None]:
        """Yield the blocks that were read and the events that are ready, after each step of work.

        The next blocks are read and decimated while these are decoded.
        """
        recording, receiver = self.recording, self.receiver
        blocks = recording.blocks()
        diagnosis = Diagnosis(self.config, partial(Rereader, recording))
        lag = LagWatch(recording, self.config.sample_rate)
        has_looked = False
        with ThreadPoolExecutor(1, "reader") as reader, closing(diagnosis):
            try:
                reading = reader.submit(self._feed, blocks)
                while batch := reading.result():
                    if is_paused := not len(batch[-1][1]):
                        receiver.pause()
                    reading = reader.submit(self._feed, blocks)
                    yield batch, []
                    yield from self._work()
                    self._show(diagnosis, batch)
                    if recording.is_live:
                        hint = diagnosis.poll(is_paused)
                        hints = [Report(ReportKind.HINT, hint.for_command())] if hint else []
                        yield [], [*hints, *lag.check()]
                    elif not has_looked and self._is_in_trouble(batch):
                        has_looked = True
                        yield [], [self._report(hint)] if (hint := diagnosis.prove()) else []
            finally:
                if isinstance(recording, LiveRecording):
                    recording.close()
            receiver.end()
            yield from self._work()
            self._show(diagnosis, [])
            yield [], [] if self._is_stopped else self._last_word(diagnosis)

    def stop(self) -> None:
        """End a pipe's stream soon, and without a last diagnosis. Any thread may call it."""
        self._is_stopped = True
        if isinstance(self.recording, LiveRecording):
            self.recording.close()

    def _work(self) -> Iterator[Batch]:
        is_working = True
        while is_working:
            is_working = self.receiver.step()
            events = self.receiver.take_events()
            self._is_decoding = self._is_decoding or _convinces(
                events, self.receiver.status.messages
            )
            yield [], events

    def _show(self, diagnosis: Diagnosis, batch: Sequence[Block]) -> None:
        for _, samples in batch:
            if self._needs_q and np.count_nonzero(samples) > _LEAST_NONZERO:
                if np.isfinite(samples).all() and not samples.imag.any():
                    raise real_valued(self.recording.names[0], "every Q is zero")
                self._needs_q = False
            diagnosis.observe(samples)
        if self._is_decoding:
            diagnosis.messages_came()

    def _feed(self, blocks: Iterator[Block]) -> list[Block]:
        """Feed the receiver a file's next few frames, or all that a pipe has ready."""
        wanted = min(
            _BATCH_FRAMES * self.config.frame_samples, _BATCH_VALUES / self.recording.antennas
        )
        batch, count = [], 0
        for index, samples in blocks:
            self.receiver.gap(index - self._expected)
            if len(samples):
                self.receiver.feed(samples)
            self._expected = index + len(samples)
            batch.append((index, samples))
            count += len(samples)
            if count >= wanted or self.recording.is_live:
                break
        return batch

    def _last_word(self, diagnosis: Diagnosis) -> list[Event]:
        status = self.receiver.status
        hint = diagnosis.explain()
        if self.recording.length < int(self.config.frame_samples):
            raise self._too_short(hint)
        if hint is None or (status.messages and not hint.is_proven):
            return (
                [] if status.messages or diagnosis.has_spoken else [Report(ReportKind.HINT, _NOISE)]
            )
        return [self._report(hint)]

    def _is_in_trouble(self, batch: Sequence[Block]) -> bool:
        """Whether a signal is not decoding, with too much of the file left to wait for its end."""
        status, (index, _) = self.receiver.status, batch[-1]
        is_heard = status.undecoded or status.interfered_frames or status.overloaded_frames
        return bool(is_heard) and not status.messages and 2 * index < self.recording.length

    def _report(self, hint: Hint) -> Report:
        status, text = self.receiver.status, hint.for_command()
        is_miscounted = any(mend.option.startswith("--antennas") for mend in hint.mends)
        if is_miscounted and self.recording.is_raw and not status.messages:
            raise ValueError(f"no messages: {text}")
        is_near = status.undecoded and not (hint.is_proven or hint.mends)
        return Report(ReportKind.HINT, text + _SLOTS * bool(is_near))

    def _too_short(self, hint: Hint | None) -> ValueError:
        recording = self.recording
        reasons = (
            f"it is cut off, or the antenna count ({recording.antennas}), the scheme or the rates "
            "are wrong"
        )
        return ValueError(
            f"{recording.names[0]} holds {recording.length} samples an antenna, but one frame "
            f"takes {int(self.config.frame_samples)}: "
            + (hint.for_command() if hint and hint.is_proven else reasons)
        )


def _convinces(events: Sequence[Event], messages: int) -> bool:
    """A doubtful message or two may be false, and must not keep the hint away."""
    results = (event.result for event in events if isinstance(event, Frame))
    return messages >= _SURE_MESSAGES or any((r.confidences > CONVINCING).any() for r in results)


def _config(recording: Recording, known: Description, settings: dict[str, Any]) -> StreamConfig:
    if known.scheme is None:
        raise ValueError(
            f"{recording.names[0]} does not say which scheme it holds: give --scheme, with a "
            "preset's name or a scheme file"
        )
    if settings.get("timing") == "grid" and None in (known.sample_rate, known.start_time):
        raise ValueError(
            "timing on the grid needs the sample rate and the time of the first sample: give "
            "--sample-rate and --start-time, or SigMF metadata that has them"
        )
    settings = {"frequency_offset": known.frequency_offset or 0.0, **settings}
    if settings["frequency_offset"] and known.sample_rate is None:
        raise ValueError("--frequency-offset is in hertz, so it needs --sample-rate")
    stream = StreamConfig(known.scheme, recording.antennas, known.waveform(), known.sample_rate)
    return stream.updated(**settings)
