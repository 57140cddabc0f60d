"""Each kernel against its twin, and against what theory says of it."""

import copy

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio.packets.kernels import packet_kernels
from massiveura.radio.packets.layout import PacketLayout, pieces_for
from massiveura.radio.packets.ledger import Reason, packet_type
from massiveura.radio.packets.peeling import PeelingStep
from massiveura.radio.packets.residual import Residual
from massiveura.radio.packets.rules import PIECE, RATE, SURE_ODDS, TAP_REACH, SearchRules

core = pytest.importorskip("massiveura._core")

ALOHA = mu.Scheme.preset("aloha")
FSK = mu.Scheme.preset("aloha-fsk")
ODD = mu.Scheme(19, 6, [0, *[4] * 13, 6, 6], "sphere", 5, "decaying", preamble_length=102)
MODEL = ("covariances", "whiteners", "inverses", "levels", "powers", "own_powers")


def window_of(air, backend="native"):
    """A layout, kernels, and a whitened residual that starts at the band's first sample."""
    layout = PacketLayout(air.scheme, air.antennas, 0.35, air.carriers)
    kernels, residual = packet_kernels(layout, backend, 2), Residual(layout)
    samples = np.zeros((air.antennas, -(-layout.window // layout.tile) * layout.tile), "F")
    samples[:, -layout.window :] = air.samples[: layout.window].T
    for tile in np.split(samples, samples.shape[1] // layout.tile, axis=1):
        residual.advance(tile, np.mean(abs(air.samples) ** 2, axis=0))
    kernels.whiten(residual, np.arange(len(residual.levels)))
    return layout, kernels, residual


def table_of(layout, sent):
    packets = np.zeros(len(sent), packet_type(layout))
    packets["position"] = [2 * (packet.start + 8) for packet in sent]
    packets["carrier"] = [packet.carrier for packet in sent]
    packets["columns"] = layout.scheme.columns([packet.payload for packet in sent])
    return packets


@pytest.fixture(
    params=[(ALOHA, 1), (ALOHA, 8), (ODD, 5), (FSK, 4)], ids=["one", "eight", "odd", "fsk"]
)
def scene(request, band):
    """Three packets, one of them rough, and two gaps, one of which leaves a block nearly empty."""
    scheme, antennas = request.param
    air = band(antennas, 9, scheme=scheme)
    air.add(20, 300.3, ppm=50, phase=lambda t: 0.3 * t**2)
    air.add(19, 420.9, index=0.504, bt=1)
    air.add(21, 700.55)
    air.samples[1700:1720] = air.samples[5644:6136] = 0
    return air


def test_twins_whiten_alike(scene):
    ours, theirs = window_of(scene)[2], window_of(scene, "numpy")[2]
    for name in MODEL:
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 2e-3, 2e-4)


def test_twins_find_the_same_preambles(scene):
    layout, native, residual = window_of(scene)
    starts = np.array([layout.tile_start(0), layout.tile_start(1)])
    ours = native.find_preambles(residual, starts)
    theirs = packet_kernels(layout, "numpy", 1).find_preambles(residual, starts)
    assert len(ours) == len(theirs) >= 3
    for name in ours.dtype.names:
        np.testing.assert_allclose(ours[name], theirs[name], 1e-3, 1e-9)


@pytest.mark.parametrize("uses_array", [False, True])
def test_twins_decode_alike(scene, uses_array):
    layout, native, residual = window_of(scene)
    packets = table_of(layout, scene.sent)
    rules = SearchRules(layout.least_strength, 40, 25.0, uses_array, (0.99997, 0.9994))
    arguments = residual, [*packets["position"] + 0.6, 1700], [*packets["carrier"] + 4e-4, 0]
    arguments = arguments[0], *map(np.array, arguments[1:]), rules
    ours = native.demodulate(*arguments)
    theirs = packet_kernels(layout, "numpy", 1).demodulate(*arguments)
    assert (ours.columns[:3] == packets["columns"]).all(axis=1).any()
    assert ours.metrics[3] == -np.inf
    np.testing.assert_allclose(ours.strengths, theirs.strengths, 2e-3, 0.05)
    np.testing.assert_allclose(ours.worst_slots, theirs.worst_slots, 2e-3, 0.05)
    np.testing.assert_array_equal(ours.columns, theirs.columns)
    np.testing.assert_allclose(ours.metrics, theirs.metrics, 2e-3, 0.05)
    np.testing.assert_allclose(ours.positions, theirs.positions, 0, 2e-3)
    np.testing.assert_allclose(ours.carriers, theirs.carriers, 0, 1e-6)
    np.testing.assert_array_equal(ours.index_errors, theirs.index_errors)


def test_twins_cancel_alike_and_undo_restores_the_samples(scene):
    layout, native, ours = window_of(scene)
    theirs, before = copy.deepcopy(ours), ours.samples.copy()
    reference, packets = packet_kernels(layout, "numpy", 1), table_of(layout, scene.sent)
    packets["position"] += 0.3  # for the taps to take up
    for _ in range(2):
        fits = native.cancel(ours, packets, -np.inf)
        for mine, other in zip(fits, reference.cancel(theirs, packets, -np.inf), strict=True):
            np.testing.assert_allclose(mine, other, 2e-3, 2e-3 * abs(other).max())
        packets["terms"], packets["keying"] = fits.terms, fits.keyings
        np.testing.assert_allclose(ours.samples, theirs.samples, 0, 0.02)
    assert packets["terms"][:, 1:].any()
    inside = np.ones(layout.window, bool)  # what a chip sent around its packet stays out
    for first in packets["position"].astype(int) if layout.is_keyed else ():
        inside[first - 96 : first + 4] = inside[first + RATE * FSK.frame_length - 4 :][:100] = False
    for kernels, residual in ((native, ours), (reference, theirs)):
        kernels.cancel(residual, packets, np.inf)
        np.testing.assert_allclose(residual.samples[:, inside], before[:, inside], 0, 0.02)


@pytest.mark.parametrize(
    "scheme, antennas, packets, ebn0_db, spread_db",
    [(ALOHA, 8, 240, -5, 14), (ALOHA, 1, 40, 3, 25), (ODD, 5, 40, -1, 30), (FSK, 4, 40, -4, 30)],
    ids=["crowd", "one", "odd", "fsk"],
)
def test_twins_take_the_same_steps(band, scheme, antennas, packets, ebn0_db, spread_db):
    """The policy in Python, on the core's kernels, amid packets that fail, fade and echo."""
    air = band(antennas, 5, scheme=scheme).crowd(packets, ebn0_db, spread_db)
    for delay in (1.7, 7):
        direct = air.add(25)
        air.add(22, direct.start + delay, direct.carrier, direct.payload)
    layout = PacketLayout(scheme, antennas, 0.35, air.carriers)
    kernels, residual = packet_kernels(layout, "native", 2), Residual(layout)
    tiles = np.pad(air.samples.T, ((0, 0), (0, layout.window + layout.tile)))
    delivered = failures = 0
    reasons = set()
    for start in range(0, tiles.shape[1] - layout.tile, layout.tile):
        residual.advance(tiles[:, start : start + layout.tile], np.ones(antennas))
        other_residual, other = copy.deepcopy(residual), kernels.copy_ledger()
        ours, ledger = kernels.peel(residual, None, np.inf), kernels.copy_ledger()
        theirs = PeelingStep(kernels, other_residual, other, None).run(np.inf)
        assert np.array_equal(residual.samples, other_residual.samples)
        for mine, reference in zip(ours[:-3], theirs[:-3], strict=True):
            np.testing.assert_allclose(mine, reference, 1e-5, 1e-9)
        assert np.array_equal(ours.undecoded, theirs.undecoded)
        np.testing.assert_allclose(
            ours.refusals.view(float), theirs.refusals.view(float), 1e-5, 1e-4
        )
        reasons |= set(ours.refusals["reason"])
        np.testing.assert_allclose(ledger.searched_at, other.searched_at)
        assert ledger.credit == other.credit
        for table in ("packets", "candidates", "failures"):
            mine, reference = getattr(ledger, table), getattr(other, table)
            for name in mine.dtype.names:
                np.testing.assert_allclose(mine[name], reference[name], 1e-5, 1e-4)
        delivered += len(ours.odds)
        failures += len(ledger.failures)
    assert packets / 3 < delivered <= packets + 4
    assert failures
    assert Reason.NO_PATH in reasons


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_scatter_is_that_of_the_other_columns_along_a_strong_signal(band, backend):
    air = band(32, 4)
    air.samples += np.outer(30 * air.gaussian(len(air.samples)), direction := air.gaussian(32))
    layout, kernels, residual = window_of(air, backend)
    packets = table_of(layout, [air.add(0, 300 + 9 * index) for index in range(40)])
    fits = kernels.cancel(residual, packets, np.inf)  # of packets that are not there
    along = abs(fits.channels @ direction.conj()) / np.linalg.norm(fits.channels, axis=1)
    assert np.median(along) > 0.95 * np.linalg.norm(direction)
    errors = abs(fits.heard - fits.promised) ** 2
    assert np.mean(errors / fits.scatter) == pytest.approx(1, abs=0.15)


def test_a_fading_packet_is_reported_at_its_whole_power(band):
    air = band(4, 2)
    sent = air.add(25, phase=lambda t: 0.12 * np.sin(7 * t))
    for backend in ("native", "numpy"):
        (frame,) = air.receive(backend=backend).frames
        power = np.mean(abs(sent.channel) ** 2)
        assert frame.result.powers[0] == pytest.approx(power, rel=0.04)
        assert np.mean(abs(frame.result.channels) ** 2) < 0.85 * power


@pytest.mark.parametrize("skipped", [1, 2, 3])
def test_older_instruction_sets_decode_alike(band, skipped):
    air = band(5, 3).crowd(8, 8, spread_db=20)
    best = air.receive().frames
    core.kernels.skip_instruction_sets(skipped)
    try:
        older = air.receive().frames
    finally:
        core.kernels.skip_instruction_sets(0)
    assert len(best) == 8
    assert [frame.result.payloads for frame in older] == [frame.result.payloads for frame in best]
    assert [f.sample for f in older] == pytest.approx([f.sample for f in best], abs=0.01)


def test_the_noise_model_is_the_covariance_of_the_samples(band):
    air = band(4, 4)
    mixing = air.gaussian(4, 4) + 2 * np.eye(4, dtype="F")
    air.samples = air.samples @ mixing.T
    residual = window_of(air)[2]
    truth = 2 * mixing @ mixing.conj().T
    np.testing.assert_allclose(residual.covariances.mean(axis=0), truth, 0, 0.1 * abs(truth).max())
    np.testing.assert_allclose(residual.inverses[3] @ residual.covariances[3], np.eye(4), 0, 1e-9)


def test_a_preamble_is_found_at_its_place_with_its_energy(band):
    air = band(8, 4, carriers=0.25)
    sent = [air.add(0, 300 + 250 * i, carrier) for i, carrier in enumerate((-0.25, -0.04, 0.17))]
    layout, kernels, residual = window_of(air)
    found = kernels.find_preambles(residual, np.array([layout.tile_start(0)]))
    energy = 8 * ALOHA.snr(0) * ALOHA.preamble_length
    for packet in sent:
        near = found[abs(found["position"] - 2 * (packet.start + 8)) < 1.5]
        best = near[near["strength"].argmax()]
        assert best["carrier"] == pytest.approx(packet.carrier, abs=0.003)
        assert 0.45 * energy < best["strength"] < 1.2 * energy


@pytest.mark.parametrize(("count", "ebn0", "most"), [(10, 25, 32), (200, 4, 55)])
def test_another_network_soon_gets_no_wide_searches(band, count, ebn0, most):
    """A few clear packets are recognised, and a weak crowd runs out of credit."""
    air = band(8, 11, scheme=mu.Scheme.preset("aloha", seed=5)).crowd(count, ebn0)
    layout = PacketLayout(ALOHA, 8, 0.35, air.carriers)
    kernels, residual, widths = packet_kernels(layout, "native", 2), Residual(layout), []
    ledger, demodulate = kernels.copy_ledger(), kernels.demodulate
    kernels.demodulate = lambda *to: widths.extend([to[3].width] * len(to[1])) or demodulate(*to)
    for start in range(0, len(air.samples) - layout.tile, layout.tile):
        residual.advance(air.samples[start : start + layout.tile].T, np.ones(8))
        assert not len(PeelingStep(kernels, residual, ledger, None).run(np.inf).odds)
    assert count <= widths.count(6) <= 4 * count + 40  # the ghosts of their chirps get no try
    assert widths.count(1024) <= most


def work_on(air):
    """How many tiles were searched and packets fitted, and the odds of those delivered."""
    layout = PacketLayout(air.scheme, air.antennas, 0.35, air.carriers)
    kernels, residual = packet_kernels(layout, "native", 2), Residual(layout)
    ledger, search, cancel = kernels.copy_ledger(), kernels.find_preambles, kernels.cancel
    searches, fits, odds = [], [], []
    kernels.find_preambles = lambda *to: searches.extend(to[1]) or search(*to)
    kernels.cancel = lambda *to: fits.extend(to[1]) or cancel(*to)
    tiles = np.pad(air.samples.T, ((0, 0), (0, layout.window + layout.tile)))
    for start in range(0, tiles.shape[1] - layout.tile, layout.tile):
        residual.advance(tiles[:, start : start + layout.tile], np.ones(air.antennas))
        odds.extend(PeelingStep(kernels, residual, ledger, None).run(np.inf).odds)
    return len(searches) * layout.tile / tiles.shape[1], len(fits), odds


def test_an_easy_band_is_searched_twice_and_its_packets_are_fitted_once(band):
    searches_a_tile, fits, odds = work_on(band(8, 21).crowd(400, 5))
    assert len(odds) == 400
    assert searches_a_tile < 2.5 and fits < 1.5 * 400


def test_a_packet_in_doubt_is_judged_again_as_it_leaves(band):
    _, fits, odds = work_on(band(8, 21).crowd(100, -3))
    doubtful = np.count_nonzero(np.array(odds) < SURE_ODDS)
    assert doubtful > 30 and fits >= len(odds) + doubtful


def test_the_window_holds_the_latest_samples_however_long_the_stream(band):
    layout = PacketLayout(ALOHA, 3, 0.35, 0.1)
    residual, stream = Residual(layout), band(3, 23).samples.T
    for end in range(layout.tile, stream.shape[1], layout.tile):
        residual.advance(stream[:, end - layout.tile : end], np.ones(3))
        latest = stream[:, max(end - layout.window, 0) : end]
        assert np.array_equal(residual.samples[:, -latest.shape[1] :], latest)
    assert end > 2 * 3 * layout.window


def test_noise_gives_less_than_one_candidate_a_tile(band):
    counts = []
    for seed in range(8):
        layout, kernels, residual = window_of(band(8, 4, seed))
        starts = np.array([layout.tile_start(tile) for tile in range(3)])
        counts.append(len(kernels.find_preambles(residual, starts)) / 3)
    assert 0 < np.mean(counts) < 1


@pytest.mark.parametrize(
    ("flaw", "left_db"),
    [
        ({}, -45),
        ({"ppm": 50}, -42),
        ({"phase": lambda t: 0.1 * np.sin(4 * t)}, -33),
    ],
)
def test_a_packet_is_cancelled_as_it_really_arrives(band, flaw, left_db):
    air = band(2, 4, noise=1e-6)
    air.add(13, 400.37, **flaw)
    layout, kernels, residual = window_of(air)
    before, packets = np.sum(abs(residual.samples) ** 2), table_of(layout, air.sent)
    packets["position"] += 0.1
    packets["carrier"] += 2e-5
    for _ in range(3):
        packets["terms"] = kernels.cancel(residual, packets, -np.inf).terms
        kernels.whiten(residual, np.arange(len(residual.levels)))
    assert 10 * np.log10(np.sum(abs(residual.samples) ** 2) / before) < left_db


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(
    ("flaw", "left_db"),
    [
        ({"forced": b""}, -50),
        ({"index": 0.504, "bt": 1, "forced": b"\xaa\xaa\xaa"}, -45),
        ({"index": 0.497, "bt": 0.3, "phase": lambda t: (t - 0.5) ** 2}, -48),
    ],
)
def test_a_chip_is_cancelled_as_it_really_keys_from_ramp_to_ramp(band, flaw, left_db, backend):
    air = band(2, 4, noise=1e-6, scheme=FSK)
    air.add(13, 400.37, **flaw)
    layout, kernels, residual = window_of(air, backend)
    before, packets = np.sum(abs(residual.samples) ** 2), table_of(layout, air.sent)
    packets["position"] += 0.02
    packets["carrier"] += 2e-5
    for _ in range(3):
        fits = kernels.cancel(residual, packets, -np.inf)
        packets["terms"], packets["keying"] = fits.terms, fits.keyings
        kernels.whiten(residual, np.arange(len(residual.levels)))
    assert 10 * np.log10(np.sum(abs(residual.samples) ** 2) / before) < left_db
    _, drift, error, blur = packets["keying"][0]
    assert 0.5 * (1 + error) == pytest.approx(flaw.get("index", 0.5), abs=2e-5)
    assert 0.1325 / (layout.blur + blur) == pytest.approx(flaw.get("bt", 0.5), rel=0.1)
    assert drift == pytest.approx(np.pi / 2 * ("phase" in flaw), abs=0.01)


def test_a_weak_packet_is_fitted_by_its_steady_term_alone(band):
    air = band(8, 4)
    for index in range(12):
        air.add(0, 300 + 200 * index)
    layout, kernels, residual = window_of(air)
    fits = kernels.cancel(residual, table_of(layout, air.sent), -np.inf)
    assert np.count_nonzero(fits.terms.reshape(12, -1, 8)[:, 1:].any(axis=(1, 2))) <= 3
    errors = fits.channels - [packet.channel for packet in air.sent]
    assert np.mean(abs(errors) ** 2) * ALOHA.frame_length == pytest.approx(1.3, abs=0.45)


def test_a_direction_that_was_jammed_during_the_preamble_stays_out_of_the_beam(band):
    air = band(8, 4)
    air.add(0, 300)
    air.samples[512:1536] += np.outer(100 * air.gaussian(1024), air.gaussian(8))
    layout, kernels, residual = window_of(air)
    packets = table_of(layout, air.sent)
    rules = SearchRules(layout.least_strength, 6, 8.0, False, (1.0,))
    decoded = kernels.demodulate(residual, packets["position"], packets["carrier"], rules)
    np.testing.assert_array_equal(decoded.columns, packets["columns"])


def test_chirps_of_different_packets_are_seldom_paired(band):
    air = band(8, 4)
    for index in range(6):
        air.add(6 + index, 400 + 9 * index, 0.05)
    layout, kernels, residual = window_of(air)
    found = kernels.find_preambles(residual, np.array([layout.tile_start(0)]))
    assert np.count_nonzero(abs(found["carrier"] - 0.05) < 0.002) >= 6
    assert np.count_nonzero(abs(found["carrier"] - 0.05) > 0.002) <= 17  # 27 by `together` alone


def test_a_packet_fits_its_pieces_at_any_position_and_needs_them_all():
    layout = PacketLayout(ALOHA, 4, 0.35, 0.05)
    pulses = map(layout.pulse_at, 1000 + np.arange(0, PIECE, 0.25))
    first_pulse_ends = max(first + len(taps) + TAP_REACH for _, first, taps in pulses)
    for symbols in range(100, 100 + PIECE):
        spare = pieces_for(symbols) * PIECE - first_pulse_ends - RATE * (symbols - 1)
        assert 0 <= spare < PIECE + 2 * RATE
