"""A receiver's state in a few words, one indicator for each thing that can go wrong."""

from __future__ import annotations

from typing import Literal, NamedTuple

from massiveura.monitoring.observations import StreamScale
from massiveura.radio.events import Status

Verdict = Literal["good", "neutral", "bad"]

# Chosen: a receiver that keeps up holds back less than half of this.
_LAG_FRAMES_TO_WARN = 8


class Indicator(NamedTuple):
    label: str
    value: str
    detail: str
    verdict: Verdict = "neutral"


def indicators(status: Status, scale: StreamScale) -> list[Indicator]:
    """Lock, carrier, messages, load, interference or clipping, losses and lag."""
    parts = (_lock, _carrier, _messages, _load, _interference, _losses, _lag)
    return [part(status, scale) for part in parts]


def _lock(status: Status, scale: StreamScale) -> Indicator:
    if not status.sample:
        return Indicator("Receiver", "Waiting", "for samples")
    if scale.has_packets and status.load > 0:
        return Indicator("Receiver", "Receiving", "packets", "good")
    if scale.has_packets:
        return Indicator("Receiver", "Listening", "for packets")
    if status.locked:
        return Indicator("Receiver", "Locked", _counted(status.frames, "frame"), "good")
    return Indicator("Receiver", "Searching", "for frames")


def _carrier(status: Status, scale: StreamScale) -> Indicator:
    label = "Latest carrier" if scale.has_packets else "Carrier"
    offset = status.carrier_offset
    value = f"{offset * scale.symbol_rate:+z,.0f} Hz" if scale.sample_rate else f"{offset:+z.2%}"
    detail = f"clock {status.drift_ppm:+z.1f} ppm"
    if not (status.messages or status.locks):
        value, detail = "unknown", ""
    if status.out_of_range:
        return Indicator(label, value, f"{status.out_of_range:,} out of range", "bad")
    return Indicator(label, value, detail)


def _messages(status: Status, scale: StreamScale) -> Indicator:
    rate = status.load / (scale.frame_samples * scale.time_per_sample)
    detail = f"{rate:,.{0 if rate >= 10 else 1}f} a second" if scale.sample_rate else ""
    return Indicator("Messages", f"{status.messages:,}", detail)


def _load(status: Status, _scale: StreamScale) -> Indicator:
    value = f"{status.load:.1f} users"
    if status.overloaded_frames:
        return Indicator("Load", value, f"{status.overloaded_frames:,} overloaded", "bad")
    return Indicator("Load", value, "on the air at once")


def _interference(status: Status, _scale: StreamScale) -> Indicator:
    if status.clipped_frames and not status.interference_db:
        return Indicator(
            "Clipping", _counted(status.clipped_frames, "frame"), "lower the gain", "bad"
        )
    value = f"{status.interference_db:+.0f} dB" if status.interference_db else "none"
    if status.spoiled_frames:
        return Indicator(
            "Interference", value, _counted(status.spoiled_frames, "frame") + " spoiled", "bad"
        )
    return Indicator("Interference", value, "nulled" if status.interference_db else "")


def _losses(status: Status, scale: StreamScale) -> Indicator:
    frames = status.lost_frames + status.dropped_frames
    unheard = status.undecoded + status.out_of_range
    if not (frames or status.gaps or unheard):
        return Indicator("Losses", "none", "")
    if not (frames or status.gaps):
        value = _counted(unheard, "packet" if scale.has_packets else "frame")
        return Indicator("Losses", value, "undecoded", "bad")
    value = _counted(frames, "frame") if frames else _counted(status.gaps, "gap")
    detail = _counted(status.lost_samples, "sample") if status.gaps else "no gap in the samples"
    if status.gaps and not status.lost_samples:
        detail = "of unknown length"
    return Indicator("Losses", value, f"and {unheard:,} undecoded" if unheard else detail, "bad")


def _lag(status: Status, scale: StreamScale) -> Indicator:
    frames = f"{status.lag:.1f} frames"
    verdict: Verdict = "bad" if status.lag > _LAG_FRAMES_TO_WARN else "neutral"
    if not scale.sample_rate:
        return Indicator("Lag", frames, "", verdict)
    if status.hurried_frames:
        frames, verdict = _counted(status.hurried_frames, "frame") + " hurried", "bad"
    seconds = status.lag * scale.frame_samples / scale.sample_rate
    return Indicator("Lag", f"{1000 * seconds:,.0f} ms", frames, verdict)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
