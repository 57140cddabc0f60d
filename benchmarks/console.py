"""The share of one core that the live console takes, from the receiver's events to the pixels."""

from __future__ import annotations

import os
import time

import numpy as np
from gnuradio.massiveura.console import console
from gnuradio.massiveura.pdus import make_pdu
from measuring import Figures
from PyQt5 import QtWidgets

import massiveura as mu
from massiveura.monitoring import Bulletin, StreamScale
from massiveura.radio import Frame, Status, Waveform

SCALE = StreamScale.of(mu.Scheme.preset("aloha"), Waveform(8), 1e6)
# As the receiver's port and the console's timer do.
PDUS_A_SECOND = 10
PDUS_A_REDRAW = 3


def core_share(app: QtWidgets.QApplication, messages_a_second: int, seconds: int) -> float:
    display, rng = console(), np.random.default_rng(0)
    display.widget.resize(1280, 800)
    display.widget.show()
    app.processEvents()
    spent, samples_a_pdu = 0.0, 1e6 / PDUS_A_SECOND
    for step in range(seconds * PDUS_A_SECOND):
        starts = samples_a_pdu * (step + np.sort(rng.random(messages_a_second // PDUS_A_SECOND)))
        events = [packet(rng, start) for start in starts]
        status = Status(
            sample=int(samples_a_pdu * (step + 1)),
            antenna_levels_db=tuple(rng.normal(-20, 1, 8)),
            antenna_states=("ok",) * 8,
        )
        started = time.process_time()
        display._handle_monitor(make_pdu({}, Bulletin.of(events, status).to_json(SCALE)))
        if step % PDUS_A_REDRAW == 0:
            display.refresh()
            app.processEvents()
            app.processEvents()  # the first round only schedules the painting
        spent += time.process_time() - started
    display.widget.close()
    return spent / seconds


def packet(rng: np.random.Generator, start: float) -> Frame:
    result = mu.DecodeResult("native", 1.0, [rng.bytes(12)], powers=rng.lognormal(size=1))
    return Frame(0, start, None, result, rng.uniform(-0.2, 0.2), 0.0)


def measure(quick: bool) -> Figures:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    app = QtWidgets.QApplication([])
    return {
        f"console_core_share_at_{rate}_messages_a_second": core_share(app, rate, 5 if quick else 30)
        for rate in (10, 1300)
    }
