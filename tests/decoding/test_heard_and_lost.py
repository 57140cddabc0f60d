"""What was heard and not decoded is told, while others decode, and is not called interference."""

import re

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import PulseShaper, Waveform

SPS = 4


def send(preset, bursts, antennas=4, seed=0):
    """Write x. A burst is (start in frames, changes to the scheme, Eb/N0, carrier)."""
    rng, scheme = np.random.default_rng(seed), mu.Scheme.preset(preset)
    length = SPS * scheme.frame_length
    samples = rng.normal(size=(int((bursts[-1][0] + 3) * length), antennas, 2)) @ [1, 1j]
    for start, changes, ebn0_db, carrier in bursts:
        code, shaper = mu.Scheme.from_dict(scheme.to_dict() | changes), PulseShaper(Waveform(SPS))
        symbols = code.encode([rng.bytes(12)])[0]
        wave = np.concatenate([shaper.shape(symbols), shaper.flush()]).ravel()
        wave = wave * np.exp(2j * np.pi * carrier / SPS * np.arange(len(wave)))
        gains = np.exp(2j * np.pi * rng.random(antennas)) * np.sqrt(scheme.snr(ebn0_db) * 2 / SPS)
        samples[int(start * length) :][: len(wave)] += np.outer(wave, gains)
    samples.astype("c8").tofile("x")
    return samples, f"x --scheme {preset} --antennas {antennas} --sps {SPS}"


def ours(*starts):
    return [(start, {}, 15, 0) for start in starts]


def theirs(start):
    """The same codebook, with the parity in other slots."""
    parity = list(mu.Scheme.preset("testbed").parity_bits)
    return start, {"parity_bits": [0, *parity[:0:-1]]}, 15, 0


@pytest.mark.parametrize(("start", "count"), [(4, "1 frame"), (3.53, "2 frames")])
def test_a_foreign_frame_between_ours_is_told(decode, start, count):
    outcome = decode(send("testbed", [*ours(1, 2), theirs(start), *ours(5, 6)])[1])
    assert len(outcome.lines) == 4
    assert "slots were heard in frame" in outcome.notes
    assert f"{count} heard but undecoded" in outcome.notes


@pytest.mark.parametrize(
    ("start", "ebn0_db", "carrier"), [(4, 15, 0.2), (3.5, 30, -0.15), (4, 20, 0.35)]
)
def test_a_second_sender_of_frames_past_the_range_is_named(decode, start, ebn0_db, carrier):
    outcome = decode(send("testbed", [*ours(1, 2), (start, {}, ebn0_db, carrier), *ours(5, 6)])[1])
    assert len(outcome.lines) == 4
    percent = re.search(r"lost at a carrier of (\S+)%", outcome.notes)[1]
    assert float(percent) == pytest.approx(100 * carrier, abs=0.5)
    assert "out of the carrier range" in outcome.notes
    assert not re.search("interference|more users|more than could", outcome.notes)


def test_senders_who_take_turns_at_their_own_timings_lose_nothing(decode):
    outcome = decode(send("testbed", ours(0.3, 1.3, 2.71, 4.05, 6.9, 8.13, 13.5))[1])
    assert len(outcome.lines) == 7
    assert "undecoded" not in outcome.notes
    assert "slots were heard" not in outcome.notes


def test_the_summary_and_the_picture_count_each_kind_of_lost_packet(decode, tmp_path):
    lost = [(3, {"seed": 5}, 25, 0), (6, {"seed": 5}, 25, 0.05), (9, {}, 25, 0.2)]
    _, command = send("aloha", [*ours(0.5), *lost, *ours(12)])
    outcome = decode(f"{command} --max-carrier-offset 0.1 --plot x.svg")
    assert len(outcome.lines) == 2
    assert "; 2 packets heard but undecoded, 1 packet out of the carrier range\n" in outcome.notes
    picture = (tmp_path / "x.svg").read_text("utf-8")
    assert all(words in picture for words in ("3 packets", "1 out of range", ">undecoded<"))
    assert "--max-carrier-offset" in picture


@pytest.mark.parametrize("preset", ["aloha", "testbed"])
def test_clipping_is_in_the_summary(decode, preset):
    samples, command = send(preset, [*ours(1, 2), (4, {}, 50, 0), *ours(6)], antennas=2)
    np.clip(samples.view(float), -20, 20).astype("f4").tofile("x")
    outcome = decode(command)
    assert len(outcome.lines) == 4
    assert "with clipping" in outcome.notes
    assert "interference" not in outcome.notes


def test_packets_past_the_default_range_give_no_false_message(decode):
    far = [(2 * n + 2, {}, 25, carrier) for n, carrier in enumerate([0.31, 0.33, -0.34, 0.36])]
    outcome = decode(send("aloha", [*ours(0.5), *far])[1])
    assert len(outcome.lines) == 1
    assert "4 packets out of the carrier range" in outcome.notes
