"""Activity detection and unsourced random access with an antenna array."""

from massiveura.air.codebook import Codebook
from massiveura.air.scheme import Scheme
from massiveura.detectors.amp import AmpDetector, AmpEstimate
from massiveura.detectors.decisions import active_above, active_largest, active_relative

__version__ = "1.0.0"

__all__ = [
    "AmpDetector",
    "AmpEstimate",
    "Codebook",
    "Scheme",
    "active_above",
    "active_largest",
    "active_relative",
]
