"""Why nothing decodes, found by trying the likely mistakes on a short piece of the samples."""

from massiveura.recordings.diagnosis.hints import Hint, Setup
from massiveura.recordings.diagnosis.search import diagnose
from massiveura.recordings.diagnosis.watching import Diagnosis

__all__ = ["Diagnosis", "Hint", "Setup", "diagnose"]
