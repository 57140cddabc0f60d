import json

import numpy as np
import pytest

import massiveura as mu
from massiveura import planning
from massiveura.channel import random_payloads
from massiveura.cli.main import main

SMALL = ["--payload-bytes", "3", "--users", "8", "--slot-length", "24"]


def count_paths(scheme, users, false_columns, rng):
    """Walk the real tree code by brute force, and count the paths after each slot."""
    code, size = scheme.tree_code, scheme.codebook.size
    paths, counts = np.zeros((1, scheme.payload_bits), np.uint8), []
    for slot, sent in enumerate(scheme.columns(random_payloads(rng, scheme, users)).T):
        false = rng.choice(np.setdiff1d(range(size), sent), false_columns, replace=False)
        start, fresh = code.starts[slot], code.fresh_bits[slot]
        paths = np.repeat(paths, 2**fresh, axis=0)
        choices = np.arange(len(paths))[:, None] >> np.arange(fresh) & 1
        paths[:, start : start + fresh] = choices
        paths = paths[np.isin(code.encode(paths)[:, slot], [*sent, *false])]
        counts.append(len(paths))
    return counts


def test_expected_paths_match_a_walk_of_the_real_tree():
    profile, rng = (0, 5, 6, 5, 6, 7, 8), np.random.default_rng(0)
    walks = [count_paths(mu.Scheme(8, 9, profile, seed=n), 30, 15, rng) for n in range(60)]
    expected = planning.expected_paths(9, profile, 30, 15)
    assert np.mean(walks, axis=0) == pytest.approx([sum(paths) for paths in expected], rel=0.12)
    assert expected[-1].sent == pytest.approx(30, abs=0.01)


def test_entropy_bound_is_the_papers_formula():
    idle = (1 - 2**-12) ** 300
    entropy = -idle * np.log2(idle) - (1 - idle) * np.log2(1 - idle)
    assert planning.entropy_bound(12, 300) == pytest.approx(4096 * entropy / (300 * 12))


@pytest.mark.parametrize(("name", "slack"), [("L100", 0), ("L200", 1), ("L320", 0)])
def test_proposals_are_as_short_as_the_papers_schemes(name, slack):
    paper = mu.Scheme.preset(name)
    request = (paper.payload_bits, 300, 300, paper.slot_length)
    proposal = planning.plan(*request, max_slots=paper.slots + slack, frames=0)
    assert abs(proposal.scheme.section_bits - paper.section_bits) <= 1
    assert proposal.outer_rate < proposal.entropy_bound


@pytest.mark.parametrize("seed", range(20))
def test_a_proposal_keeps_its_limits(seed):
    rng = np.random.default_rng(seed)
    bits, users, length = (int(rng.integers(*span)) for span in ((16, 300), (1, 400), (40, 400)))
    proposal = planning.plan(bits, users, 1000, length, max_paths=5000, max_slots=100, frames=0)
    scheme = proposal.scheme
    assert (scheme.payload_bits, scheme.slot_length) == (bits, length) and scheme.slots <= 100
    assert proposal.peak_paths <= 5000 and proposal.false_messages <= 0.005 * users
    assert proposal.spectral_efficiency == pytest.approx(users * bits / scheme.frame_length)


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({"slot_length": 20}, "slot length"),
        ({"max_slots": 4}, "entropy"),
        ({"max_slots": 7}, "frame length"),
        ({"max_paths": 200}, "path"),
        ({"max_memory": 1 << 20}, "memory"),
        ({"payload_bits": 8}, "payload size"),
        ({"payload_bits": 4}, "payload size"),
        ({"antennas": 1}, "capacity"),
        ({"fading": "frame", "max_slots": 4}, "frame length"),
        ({"fading": "frame", "max_slots": 20, "slot_length": 10}, "frame length"),
        ({"fading": "frame", "max_memory": 1 << 20}, "memory"),
    ],
)
def test_an_infeasible_request_is_told_its_limit(change, limit):
    request = {"payload_bits": 96, "users": 300, "antennas": 300, "slot_length": 100}
    with pytest.raises(planning.Infeasible, match=f"the {limit} limit") as caught:
        planning.plan(**request | change)
    assert caught.value.limit == limit


def test_the_command_writes_a_scheme_that_works(tmp_path, capsys):
    words = ["plan", *SMALL, "--antennas", "32", "--ebn0", "3", "-o", str(tmp_path / "s.toml")]
    assert main([*words, "--frames", "10", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert mu.Scheme.load(tmp_path / "s.toml") == mu.Scheme.from_dict(printed["scheme"])
    assert printed["pe"]["value"] <= 0.05 and printed["frames"] == 10
    assert main(words) == 1 and "--force" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--antennas", "32", "--ebn0", "-12"], "energy is the limit"),
        (["--antennas", "2", "--ebn0", "10", "--receiver", "threshold"], "the array is the limit"),
    ],
)
def test_a_missed_target_is_explained(words, cause, capsys):
    assert main(["plan", *SMALL, "--frames", "4", *words]) == 1
    printed, notes = capsys.readouterr()
    assert "simulated Pe" in printed and cause in notes


def test_a_plan_for_a_crowd_on_a_lasting_channel_meets_its_target():
    request = {"payload_bits": 32, "users": 30, "antennas": 4, "ebn0_db": 6, "frames": 6}
    proposal = planning.plan(**request, fading="frame", receiver="coherent")
    assert proposal.margin_db >= 0 and proposal.pe.value <= 0.05
    assert (
        proposal.scheme.frame_length
        < planning.plan(**request | {"frames": 0}).scheme.frame_length / 2
    )


def test_a_plan_for_packets_meets_its_target(capsys):
    words = "plan --payload-bytes 6 --users 6 --antennas 4 --ebn0 8 --packets --frames 6 --json"
    assert main(words.split()) == 0
    printed = json.loads(capsys.readouterr().out)
    scheme = mu.Scheme.from_dict(printed["scheme"])
    assert scheme.preamble_length and scheme.payload_bits == 48 and printed["pe"]["value"] <= 0.05


@pytest.mark.parametrize(
    "situation", [{"fading": "frame"}, {"fading": 0.99}, {"packets": True}], ids=str
)
def test_more_users_need_a_longer_frame_and_less_energy_leaves_less_margin(situation):
    def plan(users, ebn0_db):
        return planning.plan(96, users, 8, ebn0_db=ebn0_db, frames=0, max_slots=60, **situation)

    light, heavy, weak = plan(10, 6), plan(150, 6), plan(10, -8)
    assert light.scheme.frame_length < heavy.scheme.frame_length
    assert weak.margin_db < 0 <= min(light.margin_db, heavy.margin_db)


@pytest.mark.parametrize("seed", range(12))
def test_a_proposal_for_a_lasting_channel_keeps_its_limits(seed):
    rng = np.random.default_rng(seed)
    bits, users, slots = (int(rng.integers(*span)) for span in ((12, 200), (1, 99), (40, 200)))
    situation = {"packets": True} if seed % 2 else {"fading": "frame"}
    scheme = planning.plan(bits, users, 32, 40, max_slots=slots, frames=0, **situation).scheme
    assert (scheme.payload_bits, scheme.slot_length) == (bits, 40) and scheme.slots <= slots


def test_a_receiver_that_cannot_use_a_lasting_channel_gets_the_usual_scheme():
    usual = planning.plan(96, 20, 8, 64, frames=0).scheme
    assert planning.plan(96, 20, 8, 64, frames=0, fading="frame", receiver="list").scheme == usual


def test_near_its_limit_a_lasting_channel_gets_late_bits_that_beat_even_ones():
    request = {"ebn0_db": -15.4, "fading": "frame", "frames": 0}
    proposal = planning.plan(64, 50, 128, 48, **request)
    late, fresh_bits = proposal.scheme, proposal.scheme.tree_code.fresh_bits
    assert abs(proposal.margin_db) < 0.3 and fresh_bits[1] and max(fresh_bits[1:5]) == 1
    slots = np.flatnonzero(fresh_bits)[-1]
    spread = np.diff(np.arange(slots + 1) * (64 - late.section_bits) // slots)
    parity = [0, *(late.section_bits - spread), *late.parity_bits[slots + 1 :]]
    even = mu.Scheme(48, late.section_bits, parity)

    def error_rate(scheme, seed):
        rng = np.random.default_rng(seed)
        sent = random_payloads(rng, scheme, 50)
        channels, noise = (
            rng.normal(0, 0.5**0.5, (rows, 256)).view(complex) for rows in (50, scheme.frame_length)
        )
        samples = scheme.snr(-15.4) ** 0.5 * scheme.encode(sent).T @ channels + noise
        result = mu.decode(scheme, samples, "coherent", max_paths=20_000, threads=1)
        return len(set(sent) ^ set(result.payloads)) / 50

    rates = [np.mean([error_rate(scheme, seed) for seed in range(5)]) for scheme in (late, even)]
    assert rates[0] < 0.1 < rates[1]


def test_the_margin_of_a_long_payload_allows_for_bad_luck_along_the_way():
    """At -15 dB the search loses too many such messages, though it would keep a mean path."""
    request = {"ebn0_db": -15, "fading": "frame", "max_slots": 64, "frames": 0}
    assert -0.8 < planning.plan(200, 60, 64, 64, **request).margin_db < 0
