"""A scheme or a channel that cannot be is refused, with the argument's name."""

import pickle

import numpy as np
import pytest

import massiveura as mu
from massiveura.channel import Channel, Given, PathLoss, Traffic, UniformDb, poisson_traffic
from massiveura.channel.emulator import check_fading

SCHEME = mu.Scheme(8, 4, (0, 2))
STORED = mu.Scheme(8, 4, (0, 2), mu.Codebook.from_matrix(SCHEME.codebook.matrix())).to_dict()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: UniformDb(1, 0), "swap them"),
        (lambda: PathLoss(exponent=-0.5), "exponent must be from 0 to 10"),
        (lambda: PathLoss(shadowing_db=30.5), "shadowing_db must be from 0 to 30"),
        (lambda: PathLoss(min_distance=0), "min_distance must be positive"),
        (lambda: PathLoss(cell_radius=50), "must not exceed cell_radius"),
        (lambda: Given([[[1]]]), "a list of real powers"),
        (lambda: Given([1j]), "a list of real powers"),
        (lambda: Given([1, -0.5]), "not dB"),
        (lambda: Traffic([b"a"], [0, 1]), "one a payload"),
        (lambda: Traffic([b"a"], [-0.5]), "0 or more"),
        (lambda: poisson_traffic(None, SCHEME, -0.5, 1), "must give from 0"),
        (lambda: poisson_traffic(None, SCHEME, 1e5, 10**5), "must give from 0"),
        (lambda: Channel(0, 8, 2), "antennas must be"),
        (lambda: Channel(1, 0, 2), "slot_length must be"),
        (lambda: Channel(1, 8, 0), "slots must be"),
        (lambda: Channel(1, 8, 2, seed=-1), "seed must be"),
        (lambda: Channel(2**16, 2048, 256), "use fewer antennas"),
        (lambda: Channel(1, 8, 2, fading=[]), "number of values of fading"),
        (lambda: Channel(1, 8, 2, fading=1.5), "a number from 0 to 1"),
        (lambda: Channel(1, 8, 2).receive(np.ones((1, 16)), -1), "frame must be"),
        (lambda: mu.Scheme(8, 4, (0, 2), slot_powers=[1, 0]), "positive in every slot"),
        (lambda: mu.Scheme(8, 4, (0, 2), slot_powers=[1, 1e30]), "within a factor of"),
        (lambda: mu.Scheme.from_dict([], "x"), "x must be a table"),
        (lambda: mu.Scheme.from_dict(STORED | {"parity_bits": [0, 9]}, "x"), "^x: .*parity"),
        (lambda: mu.Scheme.from_dict(STORED | {"codebook": "dft"}, "x"), "^x: .*given together"),
        (lambda: mu.Scheme.from_dict(STORED | {"codebook_seed": 1}), "no codebook_seed"),
        (lambda: mu.Scheme.from_dict(STORED | {"matrix": "AAAA"}), "8 x 16 complex64"),
    ],
)
def test_the_cause_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_the_ends_of_each_range_are_allowed():
    rng = np.random.default_rng(0)
    for model in (UniformDb(10, 10), PathLoss(10, 0, 0), PathLoss(10, 10, 0, 5, 5)):
        assert model.draw(rng, 3) == pytest.approx([10] * 3)
    assert Given([0, 2]).draw(rng, 2).tolist() == [0, 2]
    assert poisson_traffic(rng, SCHEME, 0, 1).payloads == []
    assert Channel(1, 1, 1).receive([[1]]).shape == (1, 1)


def test_fading_has_one_spelling():
    given = [0, " Frame ", [0.5, 0.5], np.array([1, 0.5]), ["slot", 0]]
    assert [check_fading("x", each) for each in given] == ["slot", "frame", 0.5, [1, 0.5], "slot"]


def test_a_scheme_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(SCHEME)) == SCHEME


def test_realisations_can_be_kept_in_lists_and_sets_although_they_hold_arrays():
    drawn = [Channel(2, 8, 2).realise(np.ones((2, 16)), frame) for frame in range(2)]
    assert (drawn.index(drawn[1]), len(set(drawn))) == (1, 2)
