import numpy as np
import pytest

import massiveura as mu
from massiveura.detectors.impostors import find_imitators


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize("antennas", [8, 70])
def test_columns_that_imitate_two_signals_are_marked_and_one_radios_users_are_not(
    backend, antennas
):
    rng, columns = np.random.default_rng(0), mu.Codebook.generate("dft", 64, 500).matrix()

    def gaussian(*shape):
        return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]

    radio, *others = np.linalg.qr(gaussian(antennas, 3))[0].T * np.sqrt(antennas)
    users, samples = [0, 1, 2], gaussian(64, antennas) + 3 * np.outer(columns[:, :3].sum(1), radio)
    for direction, level, count in zip(others, (2.5, 2.0), (6, 4), strict=True):
        wave = level * gaussian(64)
        samples += np.outer(wave, direction)
        users += (3 + np.argsort(-abs(wave.conj() @ columns[:, 3:]))[:count]).tolist()
    sent = np.zeros((2, len(users), 64), np.complex64)
    sent[0], sent[1, :3] = columns[:, users].T, columns[:, :3].T
    sent[:, :3] *= 3
    find = mu.backend.kernels(backend).pick(find_imitators)
    marks, rest = find(np.array([3 * samples] * 2, "F"), np.full(2, 9.0), sent, 500, 0.5, 4)
    assert not marks[:, :3].any() and not marks[1].any()
    assert marks[0, 3:9].sum() >= 4 and marks[0, 9:].sum() >= 2
    model = sent[0].T @ sent[0].conj() + np.eye(64)
    np.testing.assert_allclose(rest[0], 3 * np.linalg.solve(model, samples), atol=1e-3)
