"""`simulate` on channels that last, and on packets."""

import json
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura.cli.main import main

FRAMES = "simulate --scheme testbed --users 3 --antennas 8 --ebn0 12 --frames 1 --json"
PACKETS = "simulate --scheme aloha --load 2.5 --antennas 4 --ebn0 14 --frames 3 --seed 1"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def lines_of(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.mark.parametrize("receiver", mu.receiver_names())
def test_every_receiver_decodes_a_few_users_whose_channels_last(run, receiver):
    report = json.loads(run(f"{FRAMES} --fading frame --receiver {receiver} --told")[1])
    assert (report["receiver"], report["missed"], report["false"]) == (receiver, 0, 0)


@pytest.mark.parametrize(
    "options", ["--fading 0.9", "--fading Frame,0", "--echo-delay 0.3 --echoes 1"]
)
def test_slow_fading_and_echoes_reach_the_channel(run, options):
    run(f"{FRAMES} --receiver threshold --save plain.npy")
    assert run(f"{FRAMES} --receiver threshold {options} --save other.npy")[0] == 0
    assert not np.allclose(np.load("plain.npy"), np.load("other.npy"), atol=0.1)


def test_the_saved_channels_explain_the_saved_samples(run):
    run(f"{FRAMES} --fading frame --carrier-offset 0.2 --save heard.npy --save-sent sent")
    scheme, rest = mu.Scheme.preset("testbed"), np.load("heard.npy")
    for user in lines_of(Path("sent").read_text()):
        turning = np.exp(2j * np.pi * user["carrier_offset"] * np.arange(-800, 800))
        symbols = scheme.encode([bytes.fromhex(user["payload"])])[0]
        rest = rest - np.outer(symbols * turning, np.array(user["channel"]) @ [1, 1j])
    assert np.mean(abs(rest) ** 2) == pytest.approx(1, abs=0.05)


def test_decode_finds_the_saved_packets_where_they_were_sent(run):
    status, printed, notes = run(f"{PACKETS} --json --save air --save-sent sent")
    report, sent = json.loads(printed), lines_of(Path("sent").read_text())
    assert status == 0 and report["sent"] == len(sent) > 3 and report["pe"] == 0, notes
    assert report["carried_load"] == len(sent) / 3
    for packet, message in zip(sent, lines_of(run("decode air.sigmf-meta")[1]), strict=True):
        assert message["payload"] == packet["payload"]
        assert message["sample"] == pytest.approx(packet["sample"], abs=1)
        assert message["carrier_offset"] == pytest.approx(packet["carrier_offset"], abs=1e-3)


def test_crystals_past_the_receivers_reach_are_warned_of_and_lose_packets(run):
    _, printed, notes = run(f"{PACKETS} --crystal-ppm 25 --symbol-rate 25e3")
    assert "raise --symbol-rate" in notes and "+-0.915" in printed and " 0 missed" not in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{PACKETS} --fading frame", "--fading is for shared frames"),
        (f"{PACKETS} --carrier-offset 0.1", "--crystal-ppm"),
        (f"{PACKETS} --receiver threshold", "decodes frames"),
        (f"{PACKETS} --told", "always blind"),
        (f"{PACKETS} --sps 1", "2 or more"),
        (f"{PACKETS} --load nan", "finite"),
        (f"{PACKETS} --load 1e5 --frames 1000", "2,000,000 packets"),
        (f"{FRAMES} --crystal-ppm 2", "is for packets"),
        (f"{FRAMES} --users 2.5", "must be an integer"),
        (f"{FRAMES} --echoes 3", "needs --echo-delay"),
        (f"{FRAMES} --fading fast", "a number from 0 to 1"),
    ],
    ids=lambda text: text[-22:],
)
def test_an_option_that_does_not_apply_is_refused(run, line, message):
    status, printed, notes = run(line)
    assert status and not printed and message in notes


@pytest.mark.parametrize("command", [f"{FRAMES} --fading frame", PACKETS])
def test_users_on_a_map_are_saved_with_their_positions_and_powers(run, command):
    sites = "--sites 0,50 100,50 --map-side 100 --site-height 30 --path-loss 2 --shadowing-db 0"
    assert run(f"{command} {sites} --save-sent sent")[0] == 0
    scheme = mu.Scheme.preset("aloha" if command == PACKETS else "testbed")
    level = scheme.snr(14 if command == PACKETS else 12)
    sent = lines_of(Path("sent").read_text())
    squares = [
        [(x - site) ** 2 + (y - 50) ** 2 + 30**2 for site in (0, 100)]
        for x, y in (line["position"] for line in sent)
    ]
    assert len(sent) > 2
    np.testing.assert_allclose(
        [line["site_power"] for line in sent], level * 50**2 / np.array(squares)
    )


def test_the_receiver_is_told_the_sites_of_the_map(run, monkeypatch):
    told = []

    def decode(*arguments, sites, **options):
        told.append(sites)
        return mu.decode(*arguments, sites=sites, **options)

    monkeypatch.setattr("massiveura.cli.simulations.decode", decode)
    report = json.loads(run(f"{FRAMES} --sites 2 --power-control 1")[1])
    assert (told, report["sites"], report["missed"]) == ([2], 2, 0)


@pytest.mark.parametrize("command", [FRAMES, PACKETS])
def test_a_recording_of_a_map_tells_decode_its_sites(run, command):
    run(f"{command} --sites 2 --power-control 1 --save heard --save-sent sent")
    sent = {line["payload"]: line["site_power"] for line in lines_of(Path("sent").read_text())}
    heard = {line["payload"]: line["site_power"] for line in lines_of(run("decode heard")[1])}
    assert heard.keys() == sent.keys()
    for payload, powers in sent.items():
        assert max(powers) < 10 * min(powers) or np.argmax(heard[payload]) == np.argmax(powers)


def test_a_pilot_on_a_map_is_loud_at_the_near_site_alone(run):
    line = "simulate --pilots 20x40 --active 1 --slots 20 --antennas 2 --snr 20 --power-control 1"
    assert "2 antennas at 2 sites" in run(f"{line} --sites 1e6,0 500,500 --save heard.npy")[1]
    far, near = np.mean(abs(np.load("heard.npy")) ** 2, axis=0) / 4  # samples a symbol
    assert far == pytest.approx(1, rel=0.2) and 20 < near < 80  # 1 + 200 / 4, less the pauses


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--sites 3", "3 sites cannot share 8 antennas equally: change --antennas"),
        ("--sites 2 4", "--sites must be a number of sites, or a pair"),
        ("--sites here", "--sites takes a number, or positions"),
        ("--sites 2 --spread-db 3", "two laws of the gains"),
        ("--power-control 1", "--power-control needs --sites"),
    ],
)
def test_a_wrong_map_is_refused(run, options, cause):
    status, _, error = run(f"{FRAMES} {options}")
    assert status == 1 and cause in error
