"""What a study can measure. Each experiment turns one setting and one seed into one record."""

from massiveura.studies.experiments.activity import Activity
from massiveura.studies.experiments.base import Experiment
from massiveura.studies.experiments.evolution import Evolution
from massiveura.studies.experiments.messages import Messages
from massiveura.studies.experiments.packets import Packets

EXPERIMENTS: dict[str, type[Experiment]] = {
    "activity": Activity,
    "messages": Messages,
    "packets": Packets,
    "amp-evolution": Evolution,
}
