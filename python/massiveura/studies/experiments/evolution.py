"""The error of MMV-AMP at each iteration, beside its state evolution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from massiveura import checks
from massiveura.gaussians import complex_gaussian
from massiveura.studies.experiments import detectors, pilots
from massiveura.studies.experiments.base import Context, Record, Row, Settings


class Evolution(pilots.PilotExperiment):
    parameters = {**pilots.PARAMETERS, **detectors.AMP_PARAMETERS}
    metrics = {
        "mse": "mean squared error",
        "state_evolution": "state evolution",
        "iteration": "iteration",
        "run": "run",
    }

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        antennas = checks.integer("antennas", self.settings["antennas"], 1)
        size = 64 * antennas * (self.settings["pilots"] + self.settings["slot_length"])
        checks.fits_in_memory("one trial", size, "use fewer pilots or antennas")

    def trial(self, index: int) -> Record:
        rng, antennas = self.rng(index), self.settings["antennas"]
        book, _, active = draw = self.draw(rng, index)
        channels = np.zeros((book.size, antennas), np.complex64)
        channels[active] = complex_gaussian(rng, len(active), antennas)
        channels *= np.sqrt(draw.gains, dtype=np.float32)[:, None]
        noise = complex_gaussian(rng, book.length, antennas)
        samples = book.columns(active) @ channels[active] + noise

        detector = detectors.amp_detector(self.observe(draw, samples), self.settings)
        errors = [np.mean(abs(each.channels - channels) ** 2) for each in detector.iterate(samples)]
        return {
            "mse": [float(error) for error in errors],
            "state_evolution": detector.state_evolution(antennas).tolist(),
        }

    def summarise(self, records: Sequence[Record]) -> list[Row]:
        predicted = np.mean([record["state_evolution"] for record in records], axis=0).tolist()
        return [
            {"run": run, "iteration": step + 1, "mse": error, "state_evolution": predicted[step]}
            for run, record in enumerate(records, 1)
            for step, error in enumerate(record["mse"])
        ]
