"""Activity detection on a stream of pilots: the paper's rules, and scoring by what was sent."""

from massiveura.activity.detection import detect_active
from massiveura.activity.gains import read_gains
from massiveura.activity.rule import ActivityRule
from massiveura.activity.scoring import Scorecard, Scorer

__all__ = ["ActivityRule", "Scorecard", "Scorer", "detect_active", "read_gains"]
