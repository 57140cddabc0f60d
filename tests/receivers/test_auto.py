"""The default receiver against the list receiver, on schemes far from the presets."""

import numpy as np
import pytest

import massiveura as mu

ONE_SLOT = mu.Scheme(100, 11, [0])
SIX_SLOTS = mu.Scheme(32, 8, [0, 5, 5, 5, 8, 8])


@pytest.mark.parametrize(
    ("scheme", "users", "antennas", "ebn0_db", "spread_db", "fading"),
    [
        (ONE_SLOT, 100, 64, 10, 0, "frame"),
        (ONE_SLOT, 100, 64, 3, 0, "frame"),
        (ONE_SLOT, 80, 16, 14, 0, "frame"),
        (mu.Scheme(24, 8, [0, 7]), 30, 16, 14, 0, "frame"),
        (mu.Scheme(64, 10, [0, 8]), 15, 8, 10, 0, "slot"),
        (mu.Scheme(64, 10, [0, 4]), 6, 32, 10, 0, "frame"),
        (mu.Scheme(16, 8, [0, 6, 8]), 6, 2, 18, 20, "slot"),
        (mu.Scheme(24, 8, [0, 7]), 12, 4, 14, 20, "slot"),
        (SIX_SLOTS, 20, 64, 6, 15, "frame"),
        (SIX_SLOTS, 10, 4, 10, 0, "frame"),
        (SIX_SLOTS, 16, 32, 8, 0, "slot"),
    ],
)
def test_auto_is_no_worse_than_list(air, scheme, users, antennas, ebn0_db, spread_db, fading):
    errors = np.zeros(2)
    for seed in range(10):
        sent, samples = air(scheme, users, antennas, ebn0_db, seed, spread_db, fading=fading)
        results = [mu.decode(scheme, samples, name, threads=1) for name in ("auto", "list")]
        errors += [len(set(result.payloads) ^ set(sent)) for result in results]
    assert errors[0] <= errors[1]


def test_the_log_tells_why_a_frame_gave_nothing(air, caplog):
    caplog.set_level("DEBUG", "massiveura.receivers")
    result = mu.decode(SIX_SLOTS, air(SIX_SLOTS, 100, 32, 8)[1])
    assert result.overloaded and "refused" in caplog.text
    assert f"believed {len(result.payloads)} of" in caplog.text
