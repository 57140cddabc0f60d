"""The list receiver near each of its limits, where every one of its heuristics earns its place."""

from typing import NamedTuple

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import Channel
from massiveura.detectors.covariance_fit import CovarianceFitter
from massiveura.receivers import paths
from massiveura.receivers.covariance.steps import ListSteps

SMALL = mu.Scheme(48, 9, [0, *[5] * 9, 9, 9])
TESTBED = mu.Scheme.preset("testbed")


class Tally(NamedTuple):
    missed: int
    false: int
    flagged: int


def tally(scheme, frames, **options):
    counts = []
    for sent, samples in frames:
        result = mu.decode(scheme, samples, "list", threads=1, **options)
        found = set(result.payloads)
        counts.append((len(set(sent) - found), len(found - set(sent)), result.overloaded))
    return Tally(*np.sum(counts, axis=0))


@pytest.fixture
def frames(air):
    return lambda count, *point, **options: [air(*point, seed, **options) for seed in range(count)]


def with_offsets(frames, scheme, antennas, ebn0_db, **offsets):
    for seed, (sent, _) in enumerate(frames):
        gains = scheme.snr(0) * 10 ** (np.linspace(*ebn0_db, len(sent)) / 10)
        channel = Channel(antennas, scheme.slot_length, scheme.slots, gains=gains, **offsets)
        yield sent, channel.receive(scheme.encode(sent), seed)


def with_slot_gains(frames, scheme, antennas, ebn0_db, draw_gains):
    for seed, (sent, _) in enumerate(frames):
        rng = np.random.default_rng(seed)
        gains = np.repeat(draw_gains(rng, (len(sent), scheme.slots)), scheme.slot_length, axis=1)
        channel = Channel(antennas, scheme.slot_length, scheme.slots, gains=scheme.snr(ebn0_db))
        yield sent, channel.receive(scheme.encode(sent) * np.sqrt(gains), seed)


@pytest.mark.parametrize(
    ("count", "users", "antennas", "ebn0_db", "most_missed"),
    [(4, 49, 64, 8, 3), (4, 40, 16, -0.25, 3), (25, 3, 2, 3, 12), (60, 1, 8, -4.5, 23)],
    ids=["full code", "weak crowd", "two antennas", "lone user"],
)
def test_frames_at_a_limit_decode(frames, count, users, antennas, ebn0_db, most_missed):
    counts = tally(SMALL, frames(count, SMALL, users, antennas, ebn0_db))
    assert counts.missed <= most_missed and counts.false <= 2


def test_frames_that_decode_in_part_give_few_false_messages(frames):
    counts = tally(SMALL, frames(12, SMALL, 54, 64, 8) + frames(10, SMALL, 40, 16, -1.5))
    assert counts.flagged >= 4 and counts.false <= 15


def test_a_crowd_on_two_slots_loses_only_what_cannot_be_told_apart(frames):
    scheme = mu.Scheme(64, 10, [0, 8])
    counts = tally(scheme, frames(12, scheme, 50, 128, 10))
    assert counts.missed + counts.false <= 54 and counts.false <= 11 and counts.flagged <= 7


def test_copies_of_an_antenna_count_once(frames):
    copied = [(sent, np.tile(samples, 8)) for sent, samples in frames(5, SMALL, 8, 4, 2)]
    assert tally(SMALL, copied).missed <= 1


@pytest.mark.parametrize("scheme", [SMALL, mu.Scheme(64, 10, [0]), mu.Scheme(16, 3, [0, 2, 2, 3])])
def test_idle_frames_are_empty_and_seldom_flagged(frames, scheme):
    counts = tally(scheme, frames(40, scheme, 0, 4, 0))
    assert counts.false == 0 and counts.flagged <= 2


def test_a_power_that_varies_from_slot_to_slot_is_followed(frames):
    def four_db(rng, shape):
        return 10 ** rng.normal(0, 0.35, shape)

    varying = with_slot_gains(frames(4, TESTBED, 20, 1, 0), TESTBED, 64, 1, four_db)
    assert tally(TESTBED, varying).missed <= 1


def test_a_strong_user_may_skip_a_slot(frames):
    def one_gap(rng, shape):
        return np.arange(shape[1]) != rng.integers(1, shape[1], (shape[0], 1))

    gapped = with_slot_gains(frames(3, TESTBED, 5, 1, 0), TESTBED, 64, 25, one_gap)
    assert tally(TESTBED, gapped) == (0, 0, 0)


def test_the_distortion_of_strong_users_is_neither_a_message_nor_an_overload(frames):
    rng, distorted = np.random.default_rng(0), []
    channel = Channel(8, SMALL.slot_length, SMALL.slots, gains=SMALL.snr(30))
    for seed, (sent, _) in enumerate(frames(30, SMALL, 3, 1, 0)):
        phase_noise = np.exp(1j * rng.normal(0, 0.15, (len(sent), SMALL.frame_length)))
        distorted.append((sent, channel.receive(SMALL.encode(sent) * phase_noise, seed)))
    counts = tally(SMALL, distorted)
    assert counts.missed == counts.false == 0 and counts.flagged <= 2


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("offset", ["carrier_offset", "timing_offset"])
def test_the_offsets_of_strong_users_do_not_bury_weak_ones(frames, backend, offset):
    few = frames(4 if backend == "native" else 1, SMALL, 10, 1, 0)
    distorted = with_offsets(few, SMALL, 8, (3, 36), **{offset: 0.2})
    assert tally(SMALL, distorted, backend=backend)[:2] == (0, 0)


def test_users_far_below_the_given_power_are_not_sought(air):
    sent, samples = air(SMALL, 2, 64, 3, spread_db=25)
    assert len(mu.decode(SMALL, samples, "list").payloads) == 2
    assert mu.decode(SMALL, samples, "list", user_power=SMALL.snr(28)).payloads == sent[1:]


def counted(monkeypatch, owner, name, size=lambda *arguments: 1):
    """The sizes of the calls of a method from now on."""
    sizes, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *all: sizes.append(size(*all)) or method(*all))
    return sizes


@pytest.mark.parametrize(("users", "most_steps", "most_paths"), [(0, 2, 45_000), (20, 7, 50_000)])
def test_idle_and_easy_frames_take_little_work(air, monkeypatch, users, most_steps, most_paths):
    steps = counted(monkeypatch, ListSteps, "learn")
    searches = counted(monkeypatch, ListSteps, "search", lambda self, beliefs, cap: cap)
    grown = counted(monkeypatch, paths.Paths, "extend", lambda self, parents, _: len(parents))
    sent, samples = air(TESTBED, users, 8, 6)
    assert sorted(mu.decode(TESTBED, samples, "list", backend="numpy").payloads) == sorted(sent)
    assert len(steps) <= most_steps and sum(searches) <= 1.5 * 30_000 and sum(grown) <= most_paths


def test_a_crowd_of_clear_users_needs_few_passes_and_no_early_wide_search(air, monkeypatch):
    passes = counted(monkeypatch, CovarianceFitter, "measure")
    searches = counted(monkeypatch, ListSteps, "search", lambda self, beliefs, cap: cap)
    sent, samples = air(SMALL, 42, 256, 3)
    assert sorted(mu.decode(SMALL, samples, "list", backend="numpy").payloads) == sorted(sent)
    assert len(passes) <= 6 and searches[0] < max(searches)


@pytest.mark.parametrize("seed", [67, 122, 133])  # noise whose prior is slow to empty
def test_an_idle_frame_is_not_flagged(seed):
    noise = np.random.default_rng(seed).standard_normal((3200, 100), np.float32).view("c8")
    assert not mu.decode(mu.Scheme.preset("L100"), noise, "list").overloaded


def roundings(frame, count):
    """One frame at scales that differ only in how they round, as processors do."""
    sent, samples = frame
    return [(sent, samples * (1 + 1e-4 * step)) for step in range(count)]


@pytest.mark.parametrize(("backend", "count"), [("native", 8), ("numpy", 2)])
def test_a_path_pieced_from_others_columns_does_not_shut_them_out(air, backend, count):
    # In these frames, such paths pass all parity, and win the tie in most roundings.
    points = [(3, 72), (10, 72), (10, 36), (10, 123), (3, 11), (3, 54)]
    tied = [each for point in points for each in roundings(air(SMALL, 42, 256, *point), count)]
    assert tally(SMALL, tied, backend=backend) == (0, 0, 0)


def test_no_rounding_makes_a_swap_of_tails_convince(air):
    # Three pairs and two triples of these users can trade tails. One trade doubles a message.
    scheme = mu.Scheme(64, 10, [0, 8])
    for frame in roundings(air(scheme, 50, 128, 10), 20):
        counts = tally(scheme, [frame])
        assert counts.missed <= 11 and counts.false <= 1
