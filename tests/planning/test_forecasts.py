"""What a plan says of its scheme, held against the scheme and against closed forms."""

import math
import re

import numpy as np
import pytest
from scipy import integrate, stats

import massiveura as mu
from massiveura import planning
from massiveura.cli.main import main

REQUEST = {"payload_bits": 96, "users": 30, "antennas": 16, "frames": 0}


def printed(capsys, words):
    assert main(["plan", "--payload-bytes", "12", "--antennas", "16", *words.split()]) == 0
    return {line[:20].strip(): line[21:] for line in capsys.readouterr().out.splitlines()}


def test_the_report_describes_the_scheme_that_is_written(capsys, tmp_path):
    report = printed(capsys, f"--users 30 --frames 0 -o {tmp_path}/s.toml")
    scheme = mu.Scheme.load(tmp_path / "s.toml")
    assert report["frame"] == f"{scheme.slots} slots of 100 symbols, for 96 bits"
    runs = re.findall(r"(?:(\d+) x )?(\d+)", report["parity bits"])
    profile = [int(bits) for count, bits in runs for _ in range(int(count or 1))]
    assert profile == list(scheme.parity_bits) and "1 x" not in report["parity bits"]
    figures = {name: float(re.search(r"[\d.]+", text)[0]) for name, text in report.items()}
    assert figures["rate"] == pytest.approx(96 / scheme.frame_length, abs=1e-4)
    assert figures["outer rate"] == pytest.approx(96 / (96 + sum(profile)), abs=1e-3)
    assert figures["memory"] == round(planning.plan(**REQUEST).memory_bytes / 2**20)
    assert "entropy bound" in report["outer rate"] and "margin" not in report


def test_the_report_of_packets_has_their_preamble_and_margin(capsys):
    report = printed(capsys, "--users 3 --frames 0 --packets")
    assert re.fullmatch(r"a preamble of \d+ symbols and \d+ slots .*", report["frame"])
    assert report["margin"].startswith("+") and "false messages" not in report


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"target": 0}, "target must lie between 0 and 1"),
        ({"target": 1}, "target must lie between 0 and 1"),
        ({"ebn0_db": -100.5}, "from -100 to 100"),
        ({"ebn0_db": 100.5}, "from -100 to 100"),
        ({"slot_length": 1}, "slot_length must be an integer from 2"),
        *(
            ({name: 0}, f"{name} must be an integer")
            for name in (
                "payload_bits",
                "users",
                "antennas",
                "max_slots",
                "max_paths",
                "max_memory",
            )
        ),
        ({"frames": -1}, "frames must be"),
        ({"crystal_ppm": 2}, "ask for packets"),
        ({"packets": True, "fading": "frame"}, "leave out fading"),
        ({"packets": True, "receiver": "list"}, "decodes frames, not packets"),
    ],
)
def test_a_wrong_request_is_refused_by_name(change, cause):
    with pytest.raises(ValueError, match=cause):
        planning.plan(**REQUEST | change)


@pytest.mark.parametrize(
    ("situation", "pattern", "argument", "lower"),
    [
        ({"users": 300, "slot_length": 20}, r"at least (\d+)", "slot_length", "slot length"),
        ({"users": 5, "slot_length": 3}, r"at least (\d+)", "slot_length", "slot length"),
        ({"max_slots": 6}, r"needs (\d+) slots", "max_slots", "frame length"),
        ({"users": 300, "max_slots": 3}, r"bound is (\d+)", "max_slots", "entropy"),
    ],
)
def test_the_mend_that_a_refusal_names_is_the_least_that_lifts_it(
    situation, pattern, argument, lower
):
    def refusal(**change):
        try:
            planning.plan(**REQUEST | {"antennas": 1000} | situation | change)
        except planning.Infeasible as error:
            return error

    least = int(re.search(pattern, str(refusal()))[1])
    assert refusal(**{argument: least - 1}).limit == lower
    assert getattr(refusal(**{argument: least}), "limit", None) != lower


@pytest.mark.parametrize("fading", ["slot", "frame"])
def test_the_memory_that_a_refusal_names_is_enough(fading):
    with pytest.raises(planning.Infeasible, match="over the 0.5 MiB") as refusal:
        planning.plan(**REQUEST, fading=fading, max_memory=2**19)
    least = float(re.search(r"needs ([\d.]+) MiB", str(refusal.value))[1])
    proposal = planning.plan(**REQUEST, fading=fading, max_memory=int((least + 0.05) * 2**20))
    assert proposal.memory_bytes / 2**20 == pytest.approx(least, abs=0.05)


def test_the_capacity_that_is_named_is_shannons():
    scheme = planning.plan(**REQUEST).scheme
    with pytest.raises(planning.Infeasible, match="capacity") as refusal:
        planning.plan(**REQUEST | {"antennas": 2}, ebn0_db=-6)
    # Two orthogonal streams share the users' power, and each is heard by both antennas.
    capacity = 2 * math.log2(1 + 30 * scheme.snr(-6))
    assert f"at most {capacity:.3g} " in str(refusal.value)


@pytest.mark.parametrize(("users", "antennas"), [(1, 4), (40, 4), (100, 16)])
def test_the_margin_follows_the_sinr_of_the_worst_user_under_cancellation(users, antennas):
    """Two slots leave only one code, so that the margin changes with the SINR alone."""
    plans = {
        ebn0_db: planning.plan(
            11, users, antennas, 200, ebn0_db=ebn0_db, fading="frame", max_slots=2, frames=0
        )
        for ebn0_db in (0, 5)
    }
    assert plans[0].scheme == plans[5].scheme
    scheme, law = plans[0].scheme, stats.gamma(antennas, scale=1 / antennas)
    gains = np.linspace(0, law.ppf(0.99), 2000)
    weaker = integrate.cumulative_trapezoid(gains * law.pdf(gains), gains, initial=0)

    def sinr_db(ebn0_db):
        snr, noise = scheme.snr(ebn0_db), 1 / (1 - users / scheme.frame_length)
        sinrs = snr * gains / (noise + (users - 1) * snr * weaker)
        return 10 * np.log10(sinrs[gains > law.ppf(0.025)].min())

    gained = plans[5].margin_db - plans[0].margin_db
    assert gained == pytest.approx(sinr_db(5) - sinr_db(0), abs=0.05)


@pytest.mark.parametrize(("antennas", "ebn0_db"), [(4, 3), (32, -6)])
def test_a_planned_preamble_stands_out_of_the_noise_in_a_fade(antennas, ebn0_db):
    proposal = planning.plan(24, 1, antennas, ebn0_db=ebn0_db, packets=True, frames=0)
    scheme, faded = proposal.scheme, stats.gamma(antennas).ppf(0.025)
    # The matched filter's energy over the antennas, with the margin used up.
    energy = faded * scheme.preamble_length * scheme.snr(ebn0_db - proposal.margin_db)
    threshold = stats.chi2(2 * antennas).isf(2e-5)
    assert stats.ncx2(2 * antennas, 2 * energy).sf(threshold) > 0.9
