import numpy as np
import pytest
from scipy.linalg import sqrtm, toeplitz

import massiveura as mu
from massiveura.metrics import message_errors
from massiveura.receivers.coherent import peeling
from massiveura.receivers.deadline import Deadline

TESTBED, PAPER = mu.Scheme.preset("testbed"), mu.Scheme.preset("L100")


def decode(heard, scheme=TESTBED, receiver="coherent", **settings):
    return mu.decode(scheme, heard.samples, receiver, **{"max_paths": 20_000, **settings})


def error_rate(room, frames, *arguments, receiver="coherent", **channel):
    rates = []
    for seed in range(frames):
        heard = room(*arguments, seed=seed, **channel)
        result = decode(heard, arguments[0], receiver)
        rates.append(message_errors(heard.payloads, result.payloads).rate)
    return np.mean(rates)


def noise(seed, antennas):
    return np.random.default_rng(seed).normal(size=(1600, 2 * antennas)).view(complex)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_each_message_has_its_channel_carrier_and_delay(room, backend):
    heard = room(TESTBED, 8, 8, np.linspace(12, 30, 8), turn=0.45, delay=0.35)
    gains = 1e-3 * np.logspace(0, 1, 8) * np.exp(1j * np.arange(8))
    result = mu.decode(TESTBED, heard.samples * gains, backend=backend)
    assert sorted(result.payloads) == sorted(heard.payloads)
    users = [heard.payloads.index(payload) for payload in result.payloads]
    channels = heard.channels[users] * gains
    errors = np.linalg.norm(result.channels - channels, axis=1) / np.linalg.norm(channels, axis=1)
    assert errors.max() < 0.06
    assert result.carrier_offsets * 64 == pytest.approx(heard.turns[users], abs=1e-3)
    assert result.delays == pytest.approx(heard.delays[users], abs=0.02)
    assert result.powers == pytest.approx(np.mean(abs(channels) ** 2, axis=1), rel=0.1)
    assert result.noise_variance == pytest.approx(np.mean(abs(gains) ** 2), rel=0.06)
    assert not result.overloaded and not result.warnings


def test_weak_users_powers_are_not_shrunk(room):
    result = decode(room(PAPER, 30, 50, -10.5), PAPER)
    assert np.mean(result.powers) == pytest.approx(PAPER.snr(-10.5), rel=0.07)


@pytest.mark.parametrize(
    "users, ebn0_db, channel",
    [
        pytest.param(20, -2, {"turn": 0.25, "delay": 0.25}, id="own carriers and delays"),
        pytest.param(20, -2.5, {"memory": 0.98}, id="slow fading"),
        pytest.param(20, np.repeat([30, -1], 10), {"turn": 0.2, "delay": 0.3}, id="near and far"),
        pytest.param(
            20, np.repeat([25, 0], 10), {"echoes": [(0.6, 0.6), (2.3, 0.3)]}, id="strong echoes"
        ),
        pytest.param(12, np.repeat([22, 1], 6), {"memory": 0.99}, id="strong users fade"),
        pytest.param(
            20, -1.5, {"mix": sqrtm(toeplitz(0.8 ** np.arange(8)))}, id="correlated antennas"
        ),
        pytest.param(130, 2, {}, id="a crowd of two a dimension"),
    ],
)
def test_it_copes_near_its_limit(room, users, ebn0_db, channel):
    assert error_rate(room, 3, TESTBED, users, 8, ebn0_db, **channel) <= 0.05


def test_weak_users_who_are_all_off_the_carrier(room):
    heard = room(PAPER, 6, 40, -8)
    heard.samples *= np.exp(2j * np.pi * 0.3 / 100 * np.arange(3200))[:, None]
    assert sorted(decode(heard, PAPER, max_paths=9000).payloads) == sorted(heard.payloads)


def test_weak_users_who_barely_last(room):
    heard = room(PAPER, 10, 40, -8.7, seed=1, memory=0.85)
    assert sorted(decode(heard, PAPER, max_paths=9000).payloads) == sorted(heard.payloads)


def test_strong_users_are_refitted_until_weak_ones_show(room):
    levels = np.repeat([35, 0], 10)
    heard = room(TESTBED, 20, 8, levels, turn=0.3, delay=0.3, echoes=[(1.4, 0.5)])
    assert sorted(decode(heard).payloads) == sorted(heard.payloads)


@pytest.mark.parametrize("backend", ["numpy", "auto"])
def test_the_earliest_and_the_latest_echo_are_cancelled_down_to_the_noise(room, backend):
    heard = room(TESTBED, 1, 8, 30, echoes=[(-3, 0.3), (6, 0.3)])
    result = decode(heard, backend=backend, max_paths=1000)
    assert result.payloads == heard.payloads
    assert result.noise_variance == pytest.approx(1, abs=0.08)


def test_a_crowd_is_cancelled_down_to_the_noise(room):
    heard = room(TESTBED, 170, 8, 12)
    result = decode(heard)
    assert sorted(result.payloads) == sorted(heard.payloads)
    assert result.noise_variance == pytest.approx(1, abs=0.08) and not result.overloaded


def test_line_of_sight_and_one_radio_that_plays_many(room):
    sent = room(TESTBED, 12, 8, 0).payloads
    angles = np.r_[np.linspace(-1, 1, 6), np.full(6, 0.3)]
    steering = np.exp(1j * np.pi * np.outer(np.sin(angles), np.arange(8)))
    samples = 0.5 * TESTBED.encode(sent).T @ steering + noise(0, 8)
    assert sorted(mu.decode(TESTBED, samples, "coherent").payloads) == sorted(sent)


@pytest.mark.parametrize("slots", [slice(None), slice(640, 1200)])
def test_a_jammer_is_nulled(room, slots):
    heard = room(TESTBED, 10, 8, 0)
    heard.samples[slots] += 100 * noise(1, 1)[slots] * noise(2, 8)[0]
    result = decode(heard)
    assert sorted(result.payloads) == sorted(heard.payloads) and not result.overloaded


@pytest.mark.parametrize("level", [0, 1e5])
def test_a_lost_slot_does_not_lose_the_frame(room, level):
    heard = room(TESTBED, 10, 8, 3)
    heard.samples[640:704] = level * noise(1, 8)[:64]
    result = decode(heard)
    assert sorted(result.payloads) == sorted(heard.payloads)
    assert ("1 of 25 slots" in " ".join(result.warnings)) == (level == 0)


@pytest.mark.parametrize("antennas, scale", [(1, 1), (5, 1e-30), (5, 1e30)])
def test_no_noise_any_scale_and_a_dead_antenna(room, scale, antennas):
    heard = room(TESTBED, 3, antennas, 10)
    channels = np.c_[heard.channels / abs(heard.channels), np.zeros(3)]
    samples = (scale * TESTBED.encode(heard.payloads).T @ channels).astype(np.complex64)
    result = mu.decode(TESTBED, samples)
    assert sorted(result.payloads) == sorted(heard.payloads) and not result.overloaded
    users = [heard.payloads.index(payload) for payload in result.payloads]
    assert np.allclose(result.channels / scale, channels[users], atol=0.02)


@pytest.mark.parametrize(
    "scheme, ebn0_db",
    [
        (mu.Scheme.preset("L200"), -6),
        (mu.Scheme.preset("L320"), -2),
        (mu.Scheme.preset("aloha"), -4),
        (mu.Scheme(48, 10, [0, *[6] * 14, 10, 10], "unit-modulus", 5, "decaying"), -4),
        (mu.Scheme(40, 5, [0, *[3] * 12, 5, 5], "sphere"), -2),
        (mu.Scheme(30, 4, [0, 2, 2, 4, 4, 4]), 6),
    ],
    ids=["L200", "L320", "aloha", "decaying", "small", "fewer columns than symbols"],
)
def test_other_schemes(room, scheme, ebn0_db):
    heard = room(scheme, 4, 16, ebn0_db)
    assert sorted(decode(heard, scheme, max_paths=4000).payloads) == sorted(heard.payloads)


@pytest.mark.parametrize("antennas", [1, 2, 8, 40])
def test_noise_gives_no_message_and_no_warning(antennas):
    for seed in range(25):
        result = mu.decode(TESTBED, noise(seed, antennas), "coherent")
        assert not result.payloads and not result.warnings


def test_a_lone_message_needs_more_than_noise_gives():
    short = mu.Scheme(32, 7, [0, 4, 4, 4, 4, 7])  # long codes hardly ever find a path in noise
    frames = (
        np.random.default_rng(seed).normal(size=(192, 16)).view(complex) for seed in range(300)
    )
    assert not any(mu.decode(short, frame, "coherent").payloads for frame in frames)


@pytest.mark.parametrize("antennas", [1, 3])
def test_a_foreign_signal_gives_no_message_and_no_wide_search(room, widths, antennas):
    for seed in range(8):
        swapped = room(TESTBED, 2, antennas, 20, seed=seed, memory=0.8).samples.conj()
        assert not mu.decode(TESTBED, swapped).payloads
    assert max(widths) < 100_000


@pytest.mark.parametrize("neighbour_db, nats", [(30, 0), (55, np.log(1 + 30 / 0.02))])
def test_a_user_far_below_another_must_beat_what_cancelling_may_leave(
    room, monkeypatch, neighbour_db, nats
):
    scheme = mu.Scheme(64, 7, [0, *[7] * 9])  # no other tail competes, so the prior shows
    heard = room(scheme, 2, 2, [neighbour_db, 17])
    guarded = decode(heard, scheme)
    monkeypatch.setattr(peeling.rules, "DWARFING_RATIO", np.inf)
    plain = decode(heard, scheme)
    assert guarded.payloads == plain.payloads == heard.payloads
    assert plain.scores - guarded.scores == pytest.approx([0, nats], abs=0.1)


def test_the_log_says_why_a_frame_gave_nothing(room, caplog):
    heard = room(TESTBED, 2, 8, 20, memory=0.6)
    assert not decode(heard).payloads and not caplog.records
    with caplog.at_level("DEBUG", "massiveura.receivers.coherent"):
        decode(heard)
    assert "are refused" in caplog.text and "0 users pass" in caplog.text


def test_confidences_are_honest(room):
    """Where users are half lost, as many messages are false as their confidences say."""
    expected = false = doubtful = 0
    scheme = mu.Scheme(32, 7, [0, *[4] * 8, 7])
    for seed in range(60):
        heard = room(scheme, 8, 8, -4.5, seed=seed)
        result = decode(heard, scheme, max_paths=1000)
        expected += np.sum(1 - result.confidences)
        doubtful += np.count_nonzero(result.confidences < 0.99)
        false += len(set(result.payloads) - set(heard.payloads))
    assert doubtful > 20
    assert abs(false - expected) < 3 * np.sqrt(expected) + 1


@pytest.mark.parametrize("users, ebn0_db", [(500, 20), (100, -6)])
def test_overload_is_flagged_without_a_flood(room, users, ebn0_db):
    heard = room(TESTBED, users, 8, ebn0_db)
    result = decode(heard, receiver="auto")
    assert result.overloaded and "overloaded" in result.warnings[0]
    assert len(set(result.payloads) - set(heard.payloads)) <= 1


@pytest.fixture
def widths(monkeypatch):
    """Those of every search that the test makes."""
    widths, run = [], peeling.PathSearch.run

    def recorded(self, slots, gains, models, width, *rest, **options):
        widths.append(width)
        return run(self, slots, gains, models, width, *rest, **options)

    monkeypatch.setattr(peeling.PathSearch, "run", recorded)
    return widths


def test_an_easy_frame_is_never_searched_widely(room, widths):
    assert len(mu.decode(TESTBED, room(TESTBED, 20, 8, 6).samples).payloads) == 20
    assert not mu.decode(TESTBED, noise(0, 8)).payloads
    assert max(widths) == 1000 and len(widths) <= 4


def test_a_deadline_bounds_the_widths_of_a_hopeless_frame(room, widths):
    deadline = Deadline(60_000, lambda: sum(widths))  # a path takes a unit of time
    settings = mu.ReceiverSettings("coherent", deadline=deadline)
    assert mu.receive(TESTBED, room(TESTBED, 250, 8, 6).samples, settings).overloaded
    assert deadline.has_refused and max(widths) > 9000 and sum(widths) < 60_000


def test_an_array_too_large_to_whiten(room):
    heard = room(TESTBED, 3, 1030, -17)
    assert sorted(decode(heard, max_paths=1000).payloads) == sorted(heard.payloads)


def test_too_many_paths_are_refused(monkeypatch):
    monkeypatch.setattr(mu.checks, "memory_bytes", lambda: 1 << 30)
    with pytest.raises(ValueError, match="lower max_paths"):
        mu.decode(TESTBED, noise(0, 8), "coherent", max_paths=10_000_000)


class TestAuto:
    @pytest.mark.parametrize("memory", [0, 0.6, 0.85, 0.95, 1])
    @pytest.mark.parametrize("users, ebn0_db", [(20, -1), (70, 8)])
    def test_it_is_never_worse_than_list(self, room, memory, users, ebn0_db):
        heard = room(TESTBED, users, 8, ebn0_db, memory=memory)
        auto, listed = (
            message_errors(heard.payloads, decode(heard, receiver=name).payloads)
            for name in ("auto", "list")
        )
        assert auto.rate <= listed.rate and auto.false <= 1

    @pytest.mark.parametrize(
        "fleeting, fleeting_db, lasting_db", [(1, 2, 10), (10, 2, -2), (10, 3, 25), (12, 20, -1)]
    )
    def test_users_differ_in_how_long_they_last(self, room, fleeting, fleeting_db, lasting_db):
        counts = [fleeting, 10]
        levels, memory = np.repeat([fleeting_db, lasting_db], counts), np.repeat([0, 1], counts)
        heard = room(TESTBED, sum(counts), 8, levels, memory=memory)
        result = decode(heard, receiver="auto")
        assert sorted(result.payloads) == sorted(heard.payloads) and not result.overloaded
        has_channel = dict(zip(result.payloads, np.isfinite(result.channels[:, 0]), strict=True))
        assert not any(has_channel[payload] for payload in heard.payloads[:fleeting])
        assert list(result.scores) == sorted(result.scores, reverse=True)

    @pytest.mark.parametrize(
        "scheme, antennas, levels, seed",
        [(TESTBED, 8, [-0.5, *[10] * 5], 0), (PAPER, 60, [-6, *[0] * 5], 1)],
    )
    def test_one_weak_user_does_not_last(self, room, scheme, antennas, levels, seed):
        heard = room(scheme, 6, antennas, np.array(levels), seed, memory=[0, *[1] * 5])
        assert sorted(decode(heard, scheme, "auto").payloads) == sorted(heard.payloads)

    def test_users_who_barely_last_also_go_to_list_uncancelled(self, room):
        heard = room(TESTBED, 30, 8, -1, seed=4, memory=0.75)
        auto, listed = (decode(heard, receiver=name, max_paths=9000) for name in ("auto", "list"))
        assert set(auto.payloads) >= set(listed.payloads)

    def test_coherent_alone_says_that_it_left_users(self, room):
        heard = room(TESTBED, 12, 8, 8, memory=np.repeat([0, 1], 6))
        result = decode(heard)
        assert sorted(result.payloads) == sorted(heard.payloads[6:]) and result.overloaded
