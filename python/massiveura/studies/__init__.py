"""Parameter studies: described by a short file, run on many cores, and resumed when cut short."""

from massiveura.studies.experiments.detectors import Observation
from massiveura.studies.experiments.links import Link, Told
from massiveura.studies.experiments.propagation import Scene
from massiveura.studies.runner import sweep
from massiveura.studies.study import Study
from massiveura.studies.study_file import bundled_studies, load_study

__all__ = [
    "Link",
    "Observation",
    "Scene",
    "Study",
    "Told",
    "bundled_studies",
    "load_study",
    "sweep",
]
