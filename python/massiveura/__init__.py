"""Activity detection and unsourced random access with an antenna array."""

from massiveura import _startup  # noqa: F401 (it must come first)
from massiveura.air.codebook import Codebook
from massiveura.air.scheme import Scheme
from massiveura.detectors.activity import activity_probabilities
from massiveura.detectors.amp import AmpDetector, AmpEstimate
from massiveura.detectors.covariance import sample_covariance
from massiveura.detectors.decisions import active_above, active_largest, active_relative
from massiveura.detectors.detector import Detection, Detector
from massiveura.detectors.estimate import PowerEstimate, estimate_powers
from massiveura.receivers.decode import decode, receive, stitch
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings
from massiveura.receivers.table import receiver_names, register_receiver
from massiveura.version import __version__

__all__ = [
    "sample_covariance",
    "Detection",
    "Detector",
    "PowerEstimate",
    "estimate_powers",
    "decode",
    "stitch",
    "receive",
    "ReceiverSettings",
    "receiver_names",
    "register_receiver",
    "DecodeResult",
    "__version__",
    "AmpDetector",
    "AmpEstimate",
    "Codebook",
    "Scheme",
    "activity_probabilities",
    "active_above",
    "active_largest",
    "active_relative",
]
