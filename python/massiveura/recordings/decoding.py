"""A recording through the stream receiver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from massiveura.air.scheme import Scheme
from massiveura.radio import Frame, Report, StreamReceiver, Waveform
from massiveura.recordings.diagnosis import Diagnosis
from massiveura.recordings.recording import Description, Recording


def decode_recording(
    recording: Recording,
    description: Description | None = None,
    progress: Callable[[int], object] | None = None,
    **settings: Any,
) -> Iterator[Frame | Report]:
    """Iterate over the frames of a recording and the receiver's reports, in flat memory.

    If no frame holds a message, the last report is of the kind "hint" and says why that may be.
    Wrong settings are refused at once, before any sample is read.

    Args:
        recording: From `open_recording`.
        description: What the recording's own metadata lacks, or has wrong. Where neither says,
            there is one sample a symbol.
        progress: Called with the length of each block that has been processed.
        settings: Further arguments of `StreamReceiver`.
    """
    known = recording.description.updated(description or Description())
    if known.scheme is None:
        raise ValueError(
            f"{recording.names[0]} does not say which scheme it holds: give --scheme, with a "
            "preset's name or a scheme file"
        )
    waveform = known.waveform()
    _check_length(recording, known.scheme, waveform)
    if settings.get("timing") == "grid" and None in (known.sample_rate, known.start_time):
        raise ValueError(
            "timing on the grid needs the sample rate and the time of the first sample: give "
            "--sample-rate and --start-time, or SigMF metadata that has them"
        )
    receiver = StreamReceiver(
        known.scheme, recording.antennas, waveform, known.sample_rate, **settings
    )
    if known.sample_rate is not None and known.start_time is not None:
        receiver.set_time(known.start_time)
    return _events(recording, receiver, Diagnosis(recording, known.scheme, waveform), progress)


def _events(
    recording: Recording,
    receiver: StreamReceiver,
    diagnosis: Diagnosis,
    progress: Callable[[int], object] | None,
) -> Iterator[Frame | Report]:
    expected = 0
    for index, samples in recording.blocks():
        if not receiver.status.messages:
            diagnosis.observe(samples)
        if index > expected:
            receiver.gap(index - expected)
        yield from receiver.push(samples)
        expected = index + len(samples)
        if progress:
            progress(len(samples))
    yield from receiver.flush()
    if not receiver.status.messages:
        yield Report("hint", diagnosis.explain(found_slots=bool(receiver.status.undecoded)))


def _check_length(recording: Recording, scheme: Scheme, waveform: Waveform) -> None:
    needed = int(waveform.frame_samples(scheme))
    if recording.length < needed:
        raise ValueError(
            f"{recording.names[0]} holds {recording.length} samples an antenna, but one frame "
            f"takes {needed}: it is cut off, or the antenna count ({recording.antennas}), the "
            "scheme or the rates are wrong"
        )
