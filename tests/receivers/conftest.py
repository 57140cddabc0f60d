import numpy as np
import pytest


@pytest.fixture(scope="session")
def air():
    """A plain Rayleigh channel with unit noise: returns the payloads sent and the samples.

    The fading is redrawn each "slot", or each "frame".
    """

    def transmit(
        scheme, users, antennas, ebn0_db, seed=0, spread_db=0, payloads=None, fading="slot"
    ):
        rng = np.random.default_rng(seed)
        if payloads is None:
            bits = rng.integers(0, 2, (users, scheme.payload_bits))
            payloads = [row.tobytes() for row in np.packbits(bits, axis=1)]
        powers = scheme.snr(ebn0_db) * np.logspace(0, spread_db / 10, users)
        frames = scheme.encode(payloads) * np.sqrt(powers)[:, None]

        def gaussian(rows):
            return rng.normal(0, 0.5**0.5, (rows, 2 * antennas)).view(complex)

        blocks = np.hsplit(frames, {"slot": scheme.slots, "frame": 1}[fading])
        faded = [block.T @ gaussian(users) for block in blocks]
        return payloads, np.vstack(faded) + gaussian(scheme.frame_length)

    return transmit
