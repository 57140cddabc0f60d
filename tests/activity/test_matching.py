"""Which sent slot is which, from lists of users alone."""

import numpy as np
import pytest

from massiveura.activity.matching import UNMATCHED, match_slots

SIZE = 500


def draw(rng, slots, active, size=SIZE):
    return [rng.choice(size, active, replace=False) for _ in range(slots)]


def heard(rng, sent, rows, missed=0.0, false=0):
    """What a detector makes of these rows."""
    kept = [[] if row < 0 else sent[row][rng.random(len(sent[row])) >= missed] for row in rows]
    return [np.union1d(users, rng.choice(SIZE, false)).astype(int) for users in kept]


@pytest.mark.parametrize("seed", range(5))
def test_a_capture_starts_anywhere_repeats_pauses_and_has_gaps(seed):
    rng = np.random.default_rng(seed)
    sent, first = draw(rng, 50, 12), rng.integers(50)
    rows = np.r_[[-1] * 7, (first + np.arange(130)) % 50, 9:30, [-1] * 13, 0:20, [-1] * 60]
    numbers = np.arange(len(rows)) + 10**12
    is_kept = (np.arange(len(rows)) - 40) // 25 != 0  # a gap that the receiver knows of
    found = heard(rng, sent, rows[is_kept], missed=0.2, false=2)
    is_wrong = match_slots(sent, numbers[is_kept], found, SIZE) != rows[is_kept]
    # A false user may by chance be one that would have come next, and add an idle slot.
    assert is_wrong.sum() <= 2 and (rows[is_kept][is_wrong] == UNMATCHED).all()


@pytest.mark.parametrize("false", [0, 30])
def test_slots_that_gave_nobody_right_still_count_within_a_stretch(false):
    rng = np.random.default_rng(0)
    sent = draw(rng, 100, 5)
    found = heard(rng, sent, range(100))
    found[30:70] = heard(rng, sent, [-1] * 40, false=false)
    assert match_slots(sent, range(100), found, SIZE).tolist() == list(range(100))


def test_one_user_a_slot_is_placed_by_its_neighbours():
    rng = np.random.default_rng(0)
    sent = draw(rng, 5000, 1)  # each user is in ten slots
    rows = range(3000, 3040)
    assert match_slots(sent, range(40), heard(rng, sent, rows), SIZE).tolist() == list(rows)


@pytest.mark.parametrize("active", [1, 20, 250, 450])
def test_another_transmission_matches_nowhere(active):
    rng = np.random.default_rng(active)
    rows = match_slots(draw(rng, 300, active), range(300), draw(rng, 300, active), SIZE)
    assert (rows == UNMATCHED).all()
