"""Replay of measured channel matrices."""

import numpy as np
import pytest
import scipy.io

from massiveura.channel import Channel, load_measured

RNG = np.random.default_rng(0)
MATRICES = RNG.normal(size=(3, 4, 5)) + 1j * RNG.normal(size=(3, 4, 5))
UNIT = MATRICES / np.sqrt(np.mean(np.abs(MATRICES) ** 2))


@pytest.mark.parametrize(("fading", "snapshots"), [("slot", (2, 0)), ("frame", (1, 1))])
def test_snapshots_are_replayed_in_turn_at_unit_power(tmp_path, fading, snapshots):
    np.save(tmp_path / "h.npy", 1e-30 * MATRICES)
    channel = Channel(5, 6, 2, 0, fading, gains=4.0, measured=tmp_path / "h.npy")
    sent = RNG.normal(size=(3, 12))
    slots = zip(np.hsplit(sent, 2), snapshots, strict=True)
    expected = np.vstack([2 * slot.T @ UNIT[index, :3] for slot, index in slots])
    assert np.allclose(channel.receive(sent, frame=1), expected, atol=1e-5)


def test_the_callers_matrices_stay_as_they_were():
    matrices = MATRICES.copy()
    Channel(5, 6, measured=matrices)
    assert np.array_equal(matrices, MATRICES)


def test_axes_of_a_mat_file_can_be_named(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"H": MATRICES.transpose(2, 0, 1), "G": MATRICES[0].T})
    assert np.array_equal(
        load_measured(tmp_path / "h.mat", "H", "Antennas, snapshots,users"), MATRICES
    )
    assert np.array_equal(load_measured(tmp_path / "h.mat", "G", "antennas,users"), MATRICES[:1])
    with pytest.raises(ValueError, match="axes must name each of users, antennas"):
        load_measured(tmp_path / "h.mat", "G", "users,users")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antennas": 4}, "not .snapshots, users, 4 antennas."),
        ({"measured": MATRICES[:, :2]}, "2 users but 3 are sending"),
        ({"measured": 0 * MATRICES}, "zero"),
        ({"measured": np.nan * MATRICES}, "NaN"),
        ({"doppler": 0.1}, "replace the fading model"),
    ],
)
def test_matrices_that_do_not_fit_are_refused(settings, message):
    settings = {"antennas": 5, "slot_length": 6, "measured": MATRICES, **settings}
    with pytest.raises(ValueError, match=message):
        Channel(**settings).receive(np.ones((3, 6)))


@pytest.mark.parametrize(("shape", "message"), [((10**6,) * 3, "coefficients"), ((9, 4, 5), "cut")])
def test_a_header_that_promises_too_much_is_refused(tmp_path, shape, message):
    with open(tmp_path / "h.npy", "wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.write(MATRICES.tobytes())
    with pytest.raises(ValueError, match=message):
        load_measured(tmp_path / "h.npy")
