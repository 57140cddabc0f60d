"""What a person watching a receiver is shown, free of any drawing toolkit."""

from massiveura.monitoring.history import AirHistory
from massiveura.monitoring.observations import Bulletin, Notice, Sighting, StreamScale
from massiveura.monitoring.text import payload_text

__all__ = ["AirHistory", "Notice", "Bulletin", "Sighting", "StreamScale", "payload_text"]
