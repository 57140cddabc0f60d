import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import massiveura as mu
from massiveura.channel import Channel, random_payloads
from massiveura.metrics import message_errors

L100 = mu.Scheme.preset("L100")
SMALL = mu.Scheme(48, 9, [0, *[5] * 9, 9, 9])
on_both_backends = pytest.mark.parametrize("backend", ["native", "numpy"])


def error_rate(sent, result):
    return message_errors(sent, result.payloads).rate


def decode(scheme, samples, receiver="list", **options):
    return mu.decode(scheme, samples, receiver, **options)


def without_feedback(scheme, samples, **options):
    slots = samples.reshape(scheme.slots, scheme.slot_length, -1)
    detector = mu.Detector(scheme.codebook, samples.shape[1], **options)
    return mu.stitch(scheme, detector.detect_all(mu.sample_covariance(slots)), **options)


@pytest.mark.parametrize("receive", [decode, without_feedback])
@pytest.mark.parametrize(
    ("users", "antennas", "ebn0_db"), [(300, 300, -6), (150, 50, 0), (20, 8, 3), (10, 4, 5)]
)
def test_it_decodes_blind_far_below_the_papers_power(air, receive, users, antennas, ebn0_db):
    sent, samples = air(L100, users, antennas, ebn0_db)
    result = receive(L100, samples)
    assert error_rate(sent, result) <= 0.02
    assert not result.overloaded


@pytest.mark.parametrize("preset", ["L200", "L320", "testbed"])
def test_every_preset_decodes(air, preset):
    scheme = mu.Scheme.preset(preset)
    sent, samples = air(scheme, 30, 32, 0)
    assert set(decode(scheme, samples).payloads) == set(sent)


def test_unequal_powers_and_the_noise_are_estimated(air):
    sent, samples = air(L100, 60, 64, 0, spread_db=30)
    result = decode(L100, samples * 1e-3)
    powers = dict(zip(result.payloads, result.powers, strict=True))
    truth = 1e-6 * L100.snr(0) * np.logspace(0, 3, 60)
    assert [powers[payload] for payload in sent] == pytest.approx(truth, rel=0.15)
    assert result.noise_variance == pytest.approx(1e-6, rel=0.05)
    assert len(result.payloads) == 60 and result.confidences.min() > 0.99


def test_users_who_share_a_first_column_or_a_whole_message_decode(air):
    pool = [number.to_bytes(12, "big") for number in range(20_000)]
    roots = L100.columns(pool)[:, 0]
    crowd = [pool[i] for i in np.flatnonzero(roots == np.bincount(roots).argmax())[:6]]
    _, samples = air(L100, 7, 32, 3, payloads=[*crowd, crowd[0]])
    result = decode(L100, samples)
    assert sorted(result.payloads) == crowd
    assert result.powers[result.payloads.index(crowd[0])] == pytest.approx(2 * L100.snr(3), rel=0.2)


@pytest.mark.parametrize("receive", [decode, without_feedback])
def test_the_fallback_gives_the_same_messages(air, receive):
    scheme = mu.Scheme(48, 9, SMALL.parity_bits, "sphere", slot_powers="decaying")
    sent, samples = air(scheme, 16, 16, 0, spread_db=6)
    native, fallback = (receive(scheme, samples, backend=b) for b in ("native", "numpy"))
    assert error_rate(sent, native) < 0.2
    assert (native.backend, fallback.backend) == ("native", "numpy")
    assert sorted(native.payloads) == sorted(fallback.payloads)
    assert np.sort(native.powers) == pytest.approx(np.sort(fallback.powers), rel=0.01)


@settings(max_examples=30)
@given(
    st.sampled_from(["dft", "sphere", "unit-modulus"]),
    st.integers(24, 50),
    st.integers(6, 10),
    st.lists(st.integers(0, 3), max_size=8),
    st.integers(0, 4),
    st.integers(0, 1000),
)
def test_random_schemes_decode(air, kind, length, bits, fresh, users, seed):
    profile = [0, *(bits - count for count in fresh), bits, bits] if fresh else [0]
    scheme = mu.Scheme(length, bits, profile, kind, seed, ["flat", "decaying"][seed % 2])
    sent, samples = air(scheme, users, 64, 12, seed)
    assert set(decode(scheme, samples).payloads) == set(sent)


@pytest.mark.parametrize("receiver", ["list", "threshold"])
def test_scale_antenna_order_threads_and_layout_change_nothing(air, receiver):
    _, samples = air(SMALL, 12, 16, 5)
    expected = decode(SMALL, samples, receiver, threads=1)
    threaded = decode(SMALL, samples, receiver, threads=3)
    assert threaded.payloads == expected.payloads and (threaded.scores == expected.scores).all()
    read_only = np.asfortranarray(samples, np.complex64)
    read_only.flags.writeable = False
    variants = [samples * 1e-40, samples * 1e25, samples[:, ::-1], read_only, read_only * 1e-25]
    for variant in variants:
        assert set(decode(SMALL, variant, receiver).payloads) == set(expected.payloads)
    assert len(expected.payloads) >= 8


def test_two_messages_that_could_trade_tails_are_withheld_unless_their_powers_differ(air):
    scheme = mu.Scheme(32, 8, [0, 4, 4])
    everything = [number.to_bytes(2, "big") for number in range(1000)]
    columns = scheme.columns(everything)
    fits = (columns[:, 2] >> 4 == columns[0, 2] >> 4) & (columns != columns[0]).all(axis=1)
    pair = [everything[0], everything[fits.argmax()]]
    # Chance makes equal powers look different now and then.
    equal = [air(scheme, 2, 100, 15, seed, payloads=pair)[1] for seed in range(30)]
    assert sum(len(decode(scheme, samples).payloads) for samples in equal) < len(equal)
    _, samples = air(scheme, 2, 100, 15, spread_db=3, payloads=pair)
    assert sorted(decode(scheme, samples).payloads) == pair


@on_both_backends
def test_a_crowd_on_a_two_slot_scheme_mostly_decodes(air, backend):
    scheme = mu.Scheme(64, 10, [0, 8])
    sent, samples = air(scheme, 50, 128, 10)
    assert error_rate(sent, decode(scheme, samples, backend=backend)) < 0.25


def test_more_rounds_never_make_a_frame_worse(air):
    sent, samples = air(L100, 120, 32, -2.5)
    rates = [error_rate(sent, decode(L100, samples, max_rounds=n)) for n in (1, 2, 4, 8, 100)]
    assert rates == sorted(rates, reverse=True)
    assert rates[0] > rates[-1]


@pytest.mark.parametrize(("users", "antennas"), [(700, 200), (250, 16)])
def test_overload_is_flagged_without_a_flood(air, users, antennas):
    sent, samples = air(L100, users, antennas, 5)
    result = decode(L100, samples)
    assert len(set(result.payloads) - set(sent)) <= 1
    assert result.overloaded and "overloaded" in result.warnings[0]


def test_a_crowd_that_looks_like_noise_is_flagged_if_the_noise_is_known(air):
    _, samples = air(SMALL, 1500, 4, 5)
    result = decode(SMALL, samples, noise_variance=1)
    assert result.overloaded and not result.payloads


def test_confidence_is_the_chance_of_being_right(air):
    outcomes = []
    for seed in range(100):
        sent, samples = air(SMALL, 12, 8, -2.25, seed)
        result = decode(SMALL, samples)
        outcomes += zip(result.confidences, [p in sent for p in result.payloads], strict=True)
    confidences, right = np.array(outcomes).T
    doubtful = confidences < 0.95
    assert doubtful.sum() > 30
    assert right[doubtful].mean() > confidences[doubtful].mean() - 0.1
    assert right[~doubtful].mean() > max(0.99, right[doubtful].mean())


@pytest.mark.parametrize("scheme", [SMALL, mu.Scheme(32, 10, [0]), mu.Scheme(32, 8, [0, 4])])
def test_noise_alone_gives_no_message(air, scheme):
    for seed in range(200):
        result = decode(scheme, air(scheme, 0, [1, 8, 64][seed % 3], 0, seed)[1])
        assert not result.payloads


def test_a_wrong_timing_or_a_tone_gives_no_message(air):
    for seed in range(30):
        _, samples = air(SMALL, 4, 8, 12, seed)
        tone = 10 * np.exp(0.1j * seed * np.arange(len(samples)))[:, None]
        for frame in (np.roll(samples, 1 + 17 * seed, 0), air(SMALL, 0, 8, 0, seed)[1] + tone):
            assert not decode(SMALL, frame).payloads


def test_the_distortion_of_strong_users_gives_no_message():
    scheme, rng = mu.Scheme.preset("testbed"), np.random.default_rng(0)
    channel = Channel(8, scheme.slot_length, scheme.slots, gains=scheme.snr(30), carrier_offset=0.1)
    for frame in range(40):
        sent = random_payloads(rng, scheme, 5)
        assert set(decode(scheme, channel.receive(scheme.encode(sent), frame)).payloads) == set(
            sent
        )


@on_both_backends
@pytest.mark.parametrize("receiver", ["list", "threshold"])
def test_silence_is_an_empty_list(backend, receiver):
    result = decode(SMALL, np.zeros((SMALL.frame_length, 4), complex), receiver, backend=backend)
    assert (result.payloads, result.warnings, len(result.powers)) == ([], [], 0)


@on_both_backends
@pytest.mark.parametrize("loss", [0, 1e-10, 1e-22])
def test_a_lost_slot_and_a_jammed_slot_are_survived(air, backend, loss):
    scheme = mu.Scheme.preset("testbed")
    sent, samples = air(scheme, 8, 16, 6)
    samples[3 * 64 : 4 * 64] *= loss
    samples[9 * 64 : 10 * 64] += 100 * air(scheme, 0, 16, 0, seed=1)[1][:64]
    result = decode(scheme, samples, backend=backend)
    assert set(result.payloads) == set(sent)
    assert result.warnings == ["1 of 25 slots hold only zeros, or next to nothing"]


def test_a_one_shot_frame_that_decodes_whole_is_not_overloaded(air):
    scheme = mu.Scheme(64, 10, [0])
    for seed in range(4):
        sent, samples = air(scheme, 100, 200, 10, seed)
        result = decode(scheme, samples)
        assert set(result.payloads) == set(sent)
        assert not result.overloaded
    assert decode(scheme, air(scheme, 500, 200, 10)[1]).overloaded


def test_stitch_takes_any_iterable_of_detections_and_nothing_else(air):
    sent, samples = air(SMALL, 3, 16, 8)
    covariances = mu.sample_covariance(samples.reshape(SMALL.slots, SMALL.slot_length, -1))
    detections = mu.Detector(SMALL.codebook, 16).detect_all(covariances)
    assert set(mu.stitch(SMALL, iter(detections)).payloads) == set(sent)
    with pytest.raises(ValueError, match="detections must be a list"):
        mu.stitch(SMALL, detections[0])
    for energy in (detections[0].energy.tolist(), detections[0].energy + 0j):
        with pytest.raises(ValueError, match=r"detections\[0\].energy must be an array"):
            mu.stitch(SMALL, [dataclasses.replace(detections[0], energy=energy), *detections[1:]])


@pytest.mark.parametrize("noise", [0.9, 1e-300])
def test_a_given_noise_variance_is_returned_as_given(air, noise):
    assert decode(SMALL, air(SMALL, 3, 8, 8)[1], noise_variance=noise).noise_variance == noise


@on_both_backends
@pytest.mark.parametrize("receiver", ["list", "threshold"])
def test_a_cable_without_noise_decodes(air, backend, receiver):
    sent, _ = air(SMALL, 3, 1, 0)
    samples = SMALL.encode(sent).sum(axis=0)[:, None]
    assert set(decode(SMALL, samples, receiver, backend=backend).payloads) == set(sent)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"samples": np.ones((4, 576), complex)}, "transpose"),
        ({"samples": np.ones(576, complex)}, r"shape \(576, antennas\)"),
        ({"samples": np.ones((576, 0), complex)}, "antennas"),
        ({"samples": np.ones((576, 4))}, "real"),
        ({"samples": np.full((576, 4), np.nan, complex)}, "NaN"),
        ({"receiver": "best"}, "receiver must be one of"),
        ({"noise_variance": -1}, "noise_variance"),
        ({"user_power": 0}, "user_power"),
        ({"max_paths": 0}, "max_paths"),
        ({"backend": "gpu"}, "backend"),
        ({"scheme": "L100"}, "Scheme.preset"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        decode(**{"scheme": SMALL, "samples": np.ones((576, 4), complex), **change})


@on_both_backends
@pytest.mark.parametrize(("seed", "ebn0_db"), [(135, 0), (589, 0), (666, 10)])
def test_two_messages_do_not_trade_tails_across_a_column_that_is_idle(air, seed, ebn0_db, backend):
    sent, samples = air(SMALL, 42, 256, ebn0_db, seed)
    assert set(decode(SMALL, samples, backend=backend).payloads) <= set(sent)
