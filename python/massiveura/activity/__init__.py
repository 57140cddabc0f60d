"""Activity detection on a stream of pilots: the paper's rules, and scoring by what was sent."""

from massiveura.activity.gains import read_gains
from massiveura.activity.rule import ActivityRule
from massiveura.activity.scoring import Scorecard, Scorer

__all__ = ["ActivityRule", "Scorecard", "Scorer", "read_gains"]
