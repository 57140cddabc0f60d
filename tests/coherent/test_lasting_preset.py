"""The preset that is made for the coherent receiver, and the effort that such a code needs."""

import numpy as np
import pytest
from scipy.optimize import brentq

import massiveura as mu
from massiveura.receivers.coherent import effort

LASTING = mu.Scheme.preset("lasting")


def decoded(room, scheme, users, ebn0_db, **settings):
    """The result for a frame on 50 antennas, and the share that it missed."""
    heard = room(scheme, users, 50, ebn0_db)
    result = mu.decode(scheme, heard.samples, threads=1, **settings)
    assert len(set(result.payloads) - set(heard.payloads)) <= 1
    return result, len(set(heard.payloads) - set(result.payloads)) / users


def test_a_narrow_search_finds_users_that_it_loses_with_evenly_spent_bits(room):
    missed = {
        name: decoded(room, mu.Scheme.preset(name), 100, -12.7, max_paths=9000)[1]
        for name in ("lasting", "L100")
    }
    assert missed["lasting"] < 0.15 < 0.25 < missed["L100"]


def test_a_frame_that_is_nearly_all_decoded_is_not_flagged(room):
    result, missed = decoded(room, LASTING, 200, -12.6, max_paths=81_000)
    assert missed < 0.06 and not result.overloaded


def test_a_frame_that_is_too_weak_is_flagged(room):
    result, missed = decoded(room, LASTING, 100, -14, max_paths=9000)
    assert missed > 0.15 and result.overloaded


def test_users_who_share_their_first_column_are_both_found(room):
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (60, 96))
    bits[30:, :12] = bits[:30, :12]
    sent = LASTING.payloads(LASTING.tree_code.encode(bits))
    channels, noise = (rng.normal(0, 0.5**0.5, (n, 100)).view(complex) for n in (60, 3200))
    samples = LASTING.snr(-12.3) ** 0.5 * LASTING.encode(sent).T @ channels + noise
    result = mu.decode(LASTING, samples, threads=1, max_paths=81_000)
    assert len(set(sent) - set(result.payloads)) <= 6


def test_the_default_receiver_still_decodes_it_if_the_channel_does_not_last(room):
    heard = room(LASTING, 30, 32, -1, memory=0)
    assert set(mu.decode(LASTING, heard.samples, threads=1).payloads) == set(heard.payloads)


@pytest.mark.parametrize("name", ["L100", "L200", "L320", "testbed", "aloha"])
def test_a_code_that_spends_its_bits_evenly_or_early_has_no_head_start(name):
    fresh_bits = mu.Scheme.preset(name).tree_code.fresh_bits
    assert [effort.head_start(fresh_bits, antennas) for antennas in (1, 8, 300)] == [1, 1, 1]


@pytest.mark.parametrize("antennas", [4, 50])
def test_the_head_start_compares_the_snrs_at_which_the_evidence_pays_for_the_bits(antennas):
    def least_snr(later):
        def spare(snr):
            energies = snr * np.arange(2, len(later) + 2)
            return min(antennas * (energies - np.log1p(energies)) - np.log(2) * np.cumsum(later))

        return brentq(spare, 1e-3, 1e3)

    ratio = least_snr([2, 2, 2, 2]) / least_snr([0, 1, 3, 4])
    assert ratio > 1.02
    found = effort.head_start(np.array([9, 0, 1, 3, 4, 0]), antennas)
    assert found == pytest.approx(ratio, rel=0.005)
