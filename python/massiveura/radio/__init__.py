"""Between symbols and a radio's samples: pulse shaping, timed bursts and the stream receiver."""

from massiveura.radio.bursts import Burst, BurstScheduler
from massiveura.radio.events import Frame, Report, Status
from massiveura.radio.modulator import modulate
from massiveura.radio.receiver import StreamReceiver
from massiveura.radio.shaping import PulseShaper
from massiveura.radio.waveform import Waveform, beacon_payload

__all__ = [
    "Burst",
    "BurstScheduler",
    "Frame",
    "PulseShaper",
    "Report",
    "Status",
    "StreamReceiver",
    "Waveform",
    "beacon_payload",
    "modulate",
]
