import numpy as np
import pytest


@pytest.fixture(scope="session")
def ring():
    """Users around a ring of sites, each at a mean gain of 1. Returns (users, sites) gains."""

    def gains(rng, users, sites):
        places = rng.uniform(0, sites, (users, 1)) - np.arange(sites)
        distances = np.hypot((places + sites / 2) % sites - sites / 2, 0.3)
        return distances**-3.7 / np.mean(distances**-3.7, axis=1, keepdims=True)

    return gains


@pytest.fixture(scope="session")
def spread_air(ring):
    """One frame in unit noise: the payloads, their (users, sites) powers, and the samples.

    `labels` number each antenna's site. The fading is redrawn each "slot", or each "frame".
    """

    def transmit(scheme, users, labels, ebn0_db, fading, seed=0, together=False):
        rng, sites = np.random.default_rng(seed), max(labels) + 1
        bits = rng.integers(0, 2, (users, scheme.payload_bits))
        payloads = [row.tobytes() for row in np.packbits(bits, axis=1)]
        gains = np.ones((users, sites)) if together else ring(rng, users, sites)
        powers = scheme.snr(ebn0_db) * gains

        def gaussian(rows):
            return rng.normal(0, 0.5**0.5, (rows, 2 * len(labels))).view(complex)

        blocks = np.hsplit(scheme.encode(payloads), {"slot": scheme.slots, "frame": 1}[fading])
        faded = [block.T @ (gaussian(users) * np.sqrt(powers[:, labels])) for block in blocks]
        return payloads, powers, np.vstack(faded) + gaussian(scheme.frame_length)

    return transmit
