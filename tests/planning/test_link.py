"""A link budget, held against hand arithmetic, a measured spectrum and the receiver."""

import csv
import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal

import massiveura as mu
from massiveura import planning
from massiveura.channel import random_payloads
from massiveura.cli.main import main

CARRIED = Path(__file__).parents[2] / "docs/figures/studies/carried-load/results.csv"
# 2000 symbols for 80 bits: at 100,000 symbols a second, 20 ms and 4000 bits a second.
ROUND = mu.Scheme(64, 8, [0, *[4] * 18, *[8] * 6], preamble_length=400)


def budget(scheme, **deployment):
    return planning.link_budget(scheme, planning.Deployment(**deployment))


def answer(capsys, words):
    assert main([*words.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_closed_forms_by_hand():
    found = budget(
        ROUND,
        symbol_rate=100e3,
        carrier_frequency=500e6,
        crystal_ppm=20,
        noise_figure_db=4,
        tx_current_ma=30,
        duty_cycle_percent=10,
        interval=100,
    )
    assert (found.airtime, found.charge_mc) == pytest.approx((0.02, 0.6))
    assert found.messages_an_hour == 18_000 and not found.warnings
    assert found.channel_width - found.bandwidth == pytest.approx(20e3)
    assert found.sensitivity_dbm - found.sensitivity_ebn0_db == pytest.approx(-133.98, abs=0.01)
    assert found.devices == pytest.approx(5000 * found.load, abs=1)


def chip_samples(scheme, rng, sps):
    fifo = b"".join(map(scheme.fifo_bytes, random_payloads(rng, scheme, 20)))
    bits = np.repeat(2.0 * np.unpackbits(np.frombuffer(fifo, np.uint8)) - 1, sps)
    frequency = ndimage.gaussian_filter1d(bits, sps * np.sqrt(np.log(2)) / np.pi)  # BT = 0.5
    return np.exp(0.5j * np.pi * frequency.cumsum() / sps)


def radio_samples(scheme, rng, sps):
    symbols = scheme.encode(random_payloads(rng, scheme, 20)).ravel()
    excess = np.clip((abs(np.fft.fftfreq(sps * len(symbols), 1 / sps)) - 0.325) / 0.35, 0, 1)
    return np.fft.ifft(np.tile(np.fft.fft(symbols), sps) * np.cos(np.pi / 2 * excess))


@pytest.mark.parametrize(("name", "make"), [("aloha", radio_samples), ("aloha-fsk", chip_samples)])
def test_the_bandwidth_is_that_of_a_measured_spectrum(name, make):
    samples = make(mu.Scheme.preset(name), np.random.default_rng(5), 16)
    hertz, density = signal.periodogram(samples, 16 * 125e3, detrend=False, return_onesided=False)
    order = hertz.argsort()
    low, high = np.interp([0.005, 0.995], density[order].cumsum() / density.sum(), hertz[order])
    assert budget(name).bandwidth == pytest.approx(high - low, rel=0.015)


@pytest.mark.parametrize("name", ["aloha", "aloha-fsk"])
def test_the_receiver_has_its_limit_near_the_sensitivity(name, capsys):
    """At a high loss rate, which a few packets can measure."""
    least = budget(name, antennas=5, target=0.3).sensitivity_ebn0_db
    words = f"simulate --scheme {name} --antennas 5 --load 4 --frames 30 --threads 1 --ebn0"
    met, missed = (answer(capsys, f"{words} {least + more}")["pe"] for more in (1, -2))
    assert met < 0.3 < missed


def test_the_load_lies_a_little_below_the_measured_limits():
    with CARRIED.open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    for antennas in (1, 2, 4, 8, 16, 32):
        runs = [row for row in rows if int(row["antennas"]) == antennas]
        carried = max(float(row["load"]) for row in runs if float(row["pe"]) < 0.05)
        too_many = min(float(row["load"]) for row in runs if float(row["pe"]) > 0.05)
        load = budget("aloha", antennas=antennas, ebn0_db=20).load
        assert 0.65 * carried < load < 0.85 * too_many


def test_the_receiver_carries_the_load_of_chips(capsys):
    found = budget("aloha-fsk", antennas=5)
    words = f"--antennas 5 --load {found.load:.0f} --ebn0 {found.ebn0_db} --frames 5 --threads 1"
    assert found.load > 50 and answer(capsys, f"simulate --scheme aloha-fsk {words}")["pe"] < 0.05


def test_a_gateway_serves_nobody_below_its_sensitivity():
    least = budget("aloha", antennas=4).sensitivity_ebn0_db
    below, above = (budget("aloha", antennas=4, ebn0_db=least + more) for more in (-0.01, 0.01))
    assert below.devices == 0 < above.devices


@pytest.mark.parametrize(
    ("scheme", "deployment", "warning"),
    [
        ("aloha", {"chip": "SX1262"}, "not gmsk"),
        ("aloha-fsk", {"chip": "RFM95"}, "buffer of 64"),
        (
            mu.Scheme(64, 8, [0] * 30, preamble_length=128, modulation="gmsk"),
            {"chip": "SX1262"},
            "256 bytes is longer",
        ),
        ("aloha-fsk", {"chip": "SX1262", "crystal_ppm": 35}, "searches only 31250 Hz"),
        ("aloha-fsk", {"chip": "SX1262", "interval": 1}, "duty cycle"),
    ],
)
def test_each_obstacle_has_its_warning(scheme, deployment, warning):
    (given,) = budget(scheme, **deployment).warnings
    assert warning in given


def test_the_command_gives_the_librarys_figures_at_the_chips_own_rate(capsys):
    words = "plan --scheme aloha-fsk --chip cc1101 --antennas 5 --noise-figure-db 3 --interval 600"
    found = budget("aloha-fsk", chip="cc1101", antennas=5, noise_figure_db=3, interval=600)
    assert found.airtime == mu.Scheme.preset("aloha-fsk").frame_length / 126_953.125
    assert answer(capsys, words)["link"] == json.loads(json.dumps(dataclasses.asdict(found)))
    assert main(words.split()) == 0
    printed, notes = capsys.readouterr()
    assert f"{found.sensitivity_dbm:.1f} dBm" in printed and "DRATE_M = 64" in printed
    assert f"{found.charge_mc / 3.6:.3g} uAh" in printed and "buffer of 64" in notes


@pytest.mark.parametrize("size", [4, 20])
def test_a_design_for_a_chip_fits_it_and_decodes(size, capsys):
    words = f"plan --payload-bytes {size} --users 4 --antennas 4 --ebn0 8 --chip sx1262 --frames 8"
    printed = answer(capsys, words)
    assert len(mu.Scheme.from_dict(printed["scheme"]).fifo_bytes(bytes(size))) <= 255
    assert printed["link"]["ebn0_db"] == 8 and not printed["link"]["warnings"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--scheme testbed", "is for packets"),
        ("--scheme aloha --users 3", "--users is for a design"),
        ("--scheme aloha --duty-cycle-percent 101", "--duty-cycle-percent must be"),
        ("--scheme aloha --interval nan", "--interval must be a finite"),
        ("--payload-bytes 12 --users 3 --antennas 4 --interval 5", "add --packets"),
        ("--payload-bytes 40 --users 3 --antennas 4 --chip sx1262", "fits a chip's 255 bytes"),
    ],
)
def test_a_wrong_request_is_refused_by_name(words, cause, capsys):
    assert main(["plan", *words.split()]) == 1
    assert cause in capsys.readouterr().err


def test_a_design_still_needs_its_users(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["plan", "--payload-bytes", "12", "--antennas", "4"])
    assert "needs --users" in capsys.readouterr().err
