"""Captures of known users' pilots, and the command to detect them with."""

import functools
import json
from types import SimpleNamespace

import numpy as np
import pytest

import massiveura as mu
from massiveura.cli.main import main
from massiveura.pilot_traffic import SentSlot, draw_gains_db, draw_users
from massiveura.radio import PulseShaper, Waveform

SPS, LEAD = 4, 333


def _gaussian(rng, *shape):
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


@functools.cache
def _capture(slots=48, active=8, antennas=8, snr_db=-4, spread_db=6, kind="dft", passes=1):
    book, rng = mu.Codebook.generate(kind, 48, 300), np.random.default_rng(5)
    gains_db = draw_gains_db(7, book.size, spread_db)
    drawn = [draw_users(7, slot, book.size, active) for slot in range(slots)]
    amplitudes = 10 ** ((snr_db + gains_db) / 20)
    symbols = np.vstack(
        [
            book.columns(users) * amplitudes[users] @ _gaussian(rng, active, antennas)
            for users in drawn * passes
        ]
    )
    shaper = PulseShaper(Waveform(SPS))
    samples = np.pad(np.vstack([shaper.shape(symbols), shaper.flush()]), [(LEAD, LEAD), (0, 0)])
    samples = samples * np.exp(2j * np.pi * 0.02 / SPS * np.arange(len(samples)))[:, None]
    samples = (0.01 * (samples + SPS**0.5 * _gaussian(rng, *samples.shape))).astype(np.complex64)
    samples.flags.writeable = False
    return SimpleNamespace(
        book=book,
        samples=samples,
        sent=[SentSlot(users, gains_db[users]) for users in drawn],
        snrs_db=snr_db + gains_db,
        starts=LEAD + SPS * book.length * np.arange(slots * passes),
        options=f"--pilots 48x300 --antennas {antennas} --sps {SPS}",
    )


@pytest.fixture
def capture(tmp_path, monkeypatch):
    """Write x.cf32, sent.jsonl and snrs.txt. The traffic is that of the seed 7."""
    monkeypatch.chdir(tmp_path)

    def write(**settings):
        air = _capture(**settings)
        air.samples.tofile("x.cf32")
        lines = (slot.as_line(number) + "\n" for number, slot in enumerate(air.sent))
        (tmp_path / "sent.jsonl").write_text("".join(lines))
        np.savetxt("snrs.txt", air.snrs_db)
        return air

    return write


@pytest.fixture
def detect(capsys):
    def run(line, command="detect"):
        capsys.readouterr()
        try:
            status = main([command, *line.split()])
        except SystemExit as exit:
            status = exit.code
        output, notes = capsys.readouterr()
        lines = [json.loads(line) for line in output.splitlines()]
        return SimpleNamespace(status=status, lines=lines, notes=notes)

    return run
