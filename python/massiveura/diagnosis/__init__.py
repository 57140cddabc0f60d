"""Why nothing decodes, found by trying the likely mistakes on a short piece of the samples."""

from massiveura.diagnosis.hints import Hint
from massiveura.diagnosis.search import diagnose
from massiveura.diagnosis.watching import Diagnosis

__all__ = ["Diagnosis", "Hint", "diagnose"]
