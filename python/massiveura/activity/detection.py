"""Who is active in aligned slots of pilots, as the stream receiver decides it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.kinds import check_codebook
from massiveura.air.pilots import Pilots
from massiveura.backend import single_threaded_blas
from massiveura.radio.frames.detecting import ActiveUsers, PilotStage
from massiveura.radio.frames.site_pilots import SitePilotStage
from massiveura.radio.frames.stage import Shortcut
from massiveura.receivers.settings import ReceiverSettings
from massiveura.sites import Sites


def detect_active(
    book: Codebook,
    samples: ArrayLike,
    backend: str = "auto",
    threads: int | None = None,
    *,
    sites: Sites | None = None,
) -> list[ActiveUsers]:
    """The users of each slot, from `samples` of shape (slots, slot length, antennas).

    Give some 16 neighbouring slots: it learns the noise and the users' powers from them all.
    `sites` is as in `decode`.
    """
    settings = ReceiverSettings(backend=backend, threads=threads, sites=sites)
    slots = checks.complex_array("samples", samples, 3)
    if slots.shape[1] != check_codebook(book).length or not slots.size:
        raise ValueError(
            f"samples must have shape (slots, {book.length}, antennas), not {slots.shape}"
        )
    stage = (PilotStage if sites is None else SitePilotStage)(Pilots(book), len(slots))
    symbols = np.ascontiguousarray(slots, np.complex64).reshape(-1, slots.shape[2])
    with single_threaded_blas():
        return stage.parts(stage.find(symbols, settings, Shortcut.NONE))
