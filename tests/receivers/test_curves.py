"""Points of the stored error curves, replayed just above where each receiver stops working.

A change that costs a receiver half a decibel fails here. Every built-in receiver needs rows.
"""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import massiveura as mu
from massiveura.metrics import message_errors
from massiveura.receivers.table import RECEIVERS

STUDIES = Path(__file__).parents[2] / "docs/figures/studies"
TARGET = 0.05  # the Pe at which the studies read off `required_ebn0_db`
MARGIN_DB = 0.5  # about the 95 % interval of a stored point


class Point(NamedTuple):
    """The row of a study's results.csv that has this receiver, scheme, users and antennas."""

    receiver: str
    study: str
    scheme: str
    users: int
    antennas: int
    frames: int
    fading: str = "slot"
    replayed_by: str = ""  # another receiver that must do as well as the stored one


POINTS = [
    Point("list", "receivers", "L100", 300, 300, 2),
    Point("list", "receivers", "L100", 100, 300, 3),
    Point("list", "receivers", "L100", 150, 50, 3),
    Point("list", "receivers", "L100", 20, 8, 10),
    Point("list", "receivers", "L100", 10, 4, 30),
    Point("list", "required-ebn0", "L200", 200, 300, 4),
    Point("list", "receivers", "L100", 20, 8, 10, replayed_by="auto"),
    Point("coherent", "lasting-channel", "L100", 100, 50, 3, "frame"),
    Point("coherent", "lasting-channel", "L100", 800, 50, 1, "frame", replayed_by="auto"),
    Point("threshold", "receivers", "L100", 100, 300, 4),
    Point("threshold", "receivers", "L100", 200, 300, 3),
    Point("threshold", "required-ebn0", "L200", 200, 300, 1),
]


def stored_row(point):
    wanted = {
        name: str(getattr(point, name)) for name in ("receiver", "scheme", "users", "antennas")
    }
    with open(STUDIES / point.study / "results.csv", newline="") as file:
        (row,) = (
            row
            for row in csv.DictReader(file)
            if all(row.get(name, value) == value for name, value in wanted.items())
            and row.get("threshold") != "best"  # chosen with hindsight, so no receiver has it
        )
    return row


@pytest.mark.parametrize("point", POINTS, ids=lambda point: "-".join(map(str, point)))
def test_the_stored_point_is_met(air, point):
    row, scheme = stored_row(point), mu.Scheme.preset(point.scheme)
    ebn0_db = float(row["required_ebn0_db"]) + MARGIN_DB
    blind = row.get("blind") == "true"
    told = {} if blind else {"noise_variance": 1, "user_power": scheme.snr(ebn0_db)}
    rates = []
    for seed in range(point.frames):
        sent, samples = air(scheme, point.users, point.antennas, ebn0_db, seed, fading=point.fading)
        result = mu.decode(scheme, samples, point.replayed_by or point.receiver, threads=1, **told)
        rates.append(message_errors(sent, result.payloads).rate)
    assert np.mean(rates) <= TARGET


def test_every_built_in_receiver_has_points():
    built_in = {name for name, own in RECEIVERS.items() if own.__module__.startswith("massiveura.")}
    assert built_in == {point.replayed_by or point.receiver for point in POINTS}
