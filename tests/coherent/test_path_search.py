import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import massiveura as mu
from massiveura.receivers.coherent import fading, whitening
from massiveura.receivers.coherent.canceller import Canceller, UserTable
from massiveura.receivers.coherent.search import ChannelHypothesis, PathSearch, Pilot, payloads_of

BACKENDS = ["native", "numpy"]


def made(kind, backend, threads, *arguments):
    return mu.backend.kernels(backend).pick(kind)(*arguments, threads)


def log_ratio(outputs, gains, snr, memory, turn, times):
    """SciPy's log likelihood ratio of (slots, antennas) outputs against unit noise."""
    lags = np.subtract.outer(times, times)
    signal = snr * np.outer(gains, gains) * memory ** abs(lags) * np.exp(2j * np.pi * turn * lags)
    model = signal + np.eye(len(gains))
    real = np.block([[model.real, -model.imag], [model.imag, model.real]]) / 2
    parts = np.vstack([outputs.real, outputs.imag]).T
    noise = multivariate_normal(cov=np.eye(len(real)) / 2)
    return np.sum(multivariate_normal(cov=real).logpdf(parts) - noise.logpdf(parts))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("codebook", ["dft", "sphere"])
@pytest.mark.parametrize("antennas, memory, turn", [(1, 1, 0), (3, 0.9, 0.2), (11, 0, 0)])
@pytest.mark.parametrize("has_pilot", [False, True])
def test_a_wide_search_is_brute_force(backend, codebook, antennas, memory, turn, has_pilot):
    scheme, rng = mu.Scheme(9, 4, [0, 2, 3, 4], codebook), np.random.default_rng(antennas)
    slots = rng.normal(size=(4, 9, 2 * antennas)).view(complex)
    gains, pilot = np.array([1, 0.5, 0, 1.5]), Pilot(slots[0, 0] * 2, 1.7, 2.5)
    model = ChannelHypothesis(0.8, memory, turn)
    found = made(PathSearch, backend, 1, scheme).run(
        slots, gains, [model], 10_000, 1000, pilot=pilot if has_pilot else None
    )

    best, book = {}, scheme.codebook.matrix()
    for path in scheme.tree_code.encode(np.array([*itertools.product([0, 1], repeat=7)])):
        outputs = np.einsum("ls,slm->sm", book[:, path].conj(), slots) / 3
        if has_pilot:
            both = np.vstack([pilot.output, outputs]), np.r_[pilot.gain, gains]
            ratio = log_ratio(*both, *model[:3], np.r_[-pilot.lead, :4])
            ratio -= log_ratio(pilot.output[None], [pilot.gain], *model[:3], [0])
        else:
            ratio = log_ratio(outputs, gains, *model[:3], np.arange(4))
        best[path[0]] = max(best.get(path[0], -np.inf), ratio - 7 * np.log(2))
    assert found.metrics == pytest.approx([best[root] for root in found.columns[:, 0]], abs=2e-3)
    assert len(found.metrics) == 16


@pytest.mark.parametrize("shortlisted", [False, True])
def test_the_back_ends_prune_alike_on_any_threads(room, shortlisted):
    scheme = mu.Scheme.preset("testbed")
    heard = room(scheme, 6, 12, -2, turn=0.05)
    slots = (heard.samples / heard.samples.std()).reshape(25, 64, 12)
    models = [ChannelHypothesis(0.7, 1, 0, 0.04, 3), ChannelHypothesis(1, 0.9, 0.1, 0, 1)]
    columns = scheme.columns(heard.payloads)
    lists = [np.union1d(np.arange(0, 2048, 3), slot) for slot in columns.T] * shortlisted
    reference, *others = (
        made(PathSearch, *how, scheme).run(
            slots, np.ones(25), models, 3000, 8, lists, crowd_share=0.01
        )
        for how in [("numpy", 1), ("native", 1), ("native", 3)]
    )
    assert set(heard.payloads) <= set(scheme.payloads(reference.columns))
    for found in others:
        assert np.array_equal(found.columns, reference.columns)
        assert found.metrics == pytest.approx(reference.metrics, abs=0.02)
        assert found.turns == pytest.approx(reference.turns, abs=1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_path_pulls_its_carrier_in(room, backend):
    scheme = mu.Scheme.preset("testbed")
    heard = room(scheme, 1, 8, -1, seed=3, turn=0.06)
    assert abs(heard.turns[0]) * scheme.slots > 1  # the frame as a whole is far from coherent
    model = ChannelHypothesis(1, turn_spread=0.04)
    found = made(PathSearch, backend, 1, scheme).run(
        heard.samples.reshape(25, 64, 8), np.ones(25), [model], 2000, 12
    )
    assert scheme.payloads(found.columns[:1]) == heard.payloads
    assert found.turns[0] == pytest.approx(heard.turns[0], abs=0.004)


def test_the_fading_model_has_scipys_likelihood():
    rng, gains = np.random.default_rng(0), np.linspace(0, 3, 12)
    walk = np.cumsum(rng.normal(size=(12, 40)).view(complex), axis=0) / 3
    outputs = gains[:, None] * walk + rng.normal(0, 0.5**0.5, (12, 40)).view(complex)
    model = fading.select(outputs, gains)
    assert 0.6 < model.memory < 0.99
    expected = log_ratio(outputs, gains, model.variance, model.memory, 0, np.arange(12))
    assert model.by_slot.sum() == pytest.approx(expected)


def test_the_cancellers_agree_on_any_threads(room):
    scheme = mu.Scheme.preset("testbed", "sphere", slot_powers="decaying")
    memory = [1, 1, 1, 0.99, 0.95, 1, 0]
    heard = room(scheme, 7, 21, 12, memory=memory, turn=0.45, delay=0.3, echoes=[(1.5, 0.4)])
    mixer = np.eye(21) + 0.1j * np.tri(21).T
    outcomes = []
    for how in [("numpy", 1), ("native", 1), ("native", 3)]:
        canceller = made(Canceller, *how, scheme, heard.samples, 0.01)
        canceller.set_weights(np.r_[0, np.full(24, 0.2)])
        refused = canceller.admit(scheme.columns(heard.payloads).astype(np.int32), 0, 0.8)
        assert scheme.payloads(refused[0]) == heard.payloads[-1:]
        canceller.transform(mixer)
        canceller.refit(0, False, 0, 0.8)
        canceller.refit(0, True, 0, 0.8)
        canceller.refit(2, True, 0, 0.8)
        outcomes.append([canceller.residual(), canceller.slot_powers(), *canceller.gram()])
        outcomes[-1] += UserTable.of(*canceller.users())
    for reference, one, many in zip(*outcomes, strict=True):
        assert np.array_equal(one, many)
        assert np.allclose(one, reference, rtol=2e-3, atol=2e-3 * np.max(np.abs(reference)))


@pytest.mark.parametrize("skipped", [1, 2, 3])
def test_every_instruction_set_decodes_alike(room, skipped):
    scheme, kernels = mu.Scheme.preset("testbed"), mu.backend.native_core().kernels
    heard = room(scheme, 5, 19, 6, turn=0.3, delay=0.3, echoes=[(1.5, 0.4)])
    best = mu.decode(scheme, heard.samples, "coherent")
    kernels.skip_instruction_sets(skipped)
    try:
        other = mu.decode(scheme, heard.samples, "coherent")
    finally:
        kernels.skip_instruction_sets(0)
    assert other.payloads == best.payloads and len(best.payloads) == 5
    assert np.allclose(other.channels, best.channels, atol=1e-3)


@pytest.mark.parametrize("length", [4, 8, 19, 32, 100])
@pytest.mark.parametrize("antennas", [1, 9])
def test_the_split_transform_is_the_matched_filter(length, antennas):
    """With one slot and no prior channel, a path's metric rises with its column's energy alone."""
    scheme = mu.Scheme(length, 8, [0])
    slot = np.random.default_rng(length).normal(size=(1, length, 2 * antennas)).view(complex)
    found = made(PathSearch, "native", 1, scheme).run(
        slot, np.ones(1), [ChannelHypothesis(1)], 999, 999
    )
    energies = np.sum(abs(scheme.codebook.matrix().conj().T @ slot[0]) ** 2, axis=1) / length
    expected = energies / 2 - (antennas + 8) * np.log(2)
    assert len(found.metrics) == 256
    assert found.metrics == pytest.approx(expected[found.columns[:, 0]], abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_core_gives_back_the_payloads_that_were_encoded(seed):
    rng = np.random.default_rng(seed)
    bits = int(rng.integers(1, 13))
    scheme = mu.Scheme(8, bits, [0, *rng.integers(bits + 1, size=seed**2)], seed=2**seed)
    sent = [row.tobytes() for row in np.packbits(rng.integers(2, size=(5, scheme.payload_bits)), 1)]
    assert payloads_of(scheme, scheme.columns(sent), "native") == sent


@pytest.mark.parametrize("antennas", [1, 5, 24])
@pytest.mark.parametrize("trouble", ["none", "burst", "lost slot", "flicker"])
def test_the_back_ends_whiten_alike(room, antennas, trouble):
    scheme = mu.Scheme.preset("testbed")
    samples = room(scheme, 3, antennas, 12, memory=trouble != "flicker").samples
    if trouble == "burst":
        samples[640:1200] += 100 * np.exp(1j * np.arange(560) ** 2)[:, None] * samples[0]
    samples[: 64 * (trouble == "lost slot")] = 0
    outcomes = []
    for backend in BACKENDS:
        canceller = made(Canceller, backend, 1, scheme, samples, 0.01)
        noise = whitening.Whitening(None, whitening.live_slots(canceller.slot_powers()) * 1.0)
        for _ in range(2):
            noise = mu.backend.kernels(backend).pick(whitening.whiten)(
                canceller, noise, 64, antennas
            )
        outcomes.append([*(0 if part is None else part for part in noise), canceller.residual()])
    for ours, theirs in zip(*outcomes, strict=True):
        np.testing.assert_allclose(ours, theirs, 0, 0.01 * np.max(np.abs(theirs)))
