"""One slot in which known users send their own pilots: the setting of activity detection."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from massiveura import checks
from massiveura.air.codebook import KINDS, Codebook
from massiveura.channel import Placement
from massiveura.detectors.covariance import sample_covariance
from massiveura.studies.experiments import data_files, propagation
from massiveura.studies.experiments.base import Context, Experiment, Settings
from massiveura.studies.experiments.detectors import Observation
from massiveura.studies.experiments.parameters import STOPPING, one_of, real, switch, whole

PARAMETERS = {
    **propagation.LOAD,
    "slot_length": whole(100, 1, checks.MAX_SLOT_LENGTH),
    "pilots": whole(2000, 2, checks.MAX_COLUMNS),
    "codebook": one_of("sphere", KINDS),
    **data_files.CODEBOOK,
    "snr_db": real(0.0, -100, 100),
    "known_gains": switch(False),
    **STOPPING,
}


class Draw(NamedTuple):
    """The large-scale part of a trial: new pilots, new gains and a new set of active users."""

    book: Codebook
    placed: Placement
    active: np.ndarray

    @property
    def gains(self) -> np.ndarray:
        return self.placed.powers


class PilotExperiment(Experiment):
    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._book = context.files.codebook(self.settings)
        if self._book:
            sizes = {"slot_length": self._book.length, "pilots": self._book.size}
            data_files.agree_with_codebook(settings, sizes)
            self.settings |= sizes
            self._data_digests["codebook_file"] = data_files.digest(self._book.matrix())
        users, pilots = self.settings["users"], self.settings["pilots"]
        if users >= pilots:
            raise ValueError(f"users ({users}) must be fewer than pilots ({pilots})")
        self.draw_book(0)  # refuses one that cannot fit
        self.weakest = 10 ** (self.settings["snr_db"] / 10)
        self.gain_model = propagation.gain_model(self.settings, self.weakest)

    def draw_book(self, seed: int) -> Codebook:
        kind, length, size = (self.settings[name] for name in ("codebook", "slot_length", "pilots"))
        return self._book or Codebook.generate(kind, length, size, seed)

    def draw(self, rng: np.random.Generator, index: int) -> Draw:
        book = self.draw_book(int(rng.integers(checks.MAX_SEED)))
        # The scores need an active user and an idle one in every trial.
        users = min(max(propagation.user_count(self, index), 1), book.size - 1)
        active = rng.permutation(book.size)[:users]
        return Draw(book, self.gain_model.place(rng, book.size), active)

    def observe(self, draw: Draw, samples: np.ndarray | None) -> Observation:
        """What the detector may know. Without samples, it gets the true covariance."""
        if samples is None:
            sent = draw.book.columns(draw.active)
            covariance = (sent * draw.gains[draw.active]) @ sent.conj().T + np.eye(len(sent))
        else:
            covariance = sample_covariance(samples.astype(complex))
        return Observation(
            codebook=draw.book,
            samples=samples,
            covariance=covariance,
            noise_variance=1.0,
            activity=self.settings["users"] / draw.book.size,
            weakest_gain=self.weakest,
            gains=draw.gains.copy() if self.settings["known_gains"] else None,
            gain_distribution=np.sort(draw.gains),
            sites=propagation.known_sites(self.settings),
        )
