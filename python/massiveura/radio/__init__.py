"""Between symbols and a radio's samples: pulse shaping, timed bursts and the stream receiver."""

from massiveura.radio.config import StreamConfig
from massiveura.radio.events import Frame, Report, ReportKind, Status
from massiveura.radio.frames.detecting import ActiveUsers
from massiveura.radio.receiver import FrameSync, StreamReceiver
from massiveura.radio.transmit.bursts import BurstScheduler
from massiveura.radio.transmit.modulator import modulate
from massiveura.radio.transmit.plain import PlainScheduler
from massiveura.radio.transmit.scheduler import Burst
from massiveura.radio.transmit.shaping import PulseShaper
from massiveura.radio.waveform import Waveform, beacon_payload

__all__ = [
    "ActiveUsers",
    "Burst",
    "BurstScheduler",
    "Frame",
    "FrameSync",
    "PlainScheduler",
    "PulseShaper",
    "Report",
    "ReportKind",
    "Status",
    "StreamConfig",
    "StreamReceiver",
    "Waveform",
    "beacon_payload",
    "modulate",
]
