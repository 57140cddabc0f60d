from types import SimpleNamespace

import numpy as np
import pytest


def gaussian(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def raised_cosine(symbols, delay):
    time = np.arange(-12, 13) - delay + 1e-7
    taps = np.sinc(time) * np.cos(0.35 * np.pi * time) / (1 - (0.7 * time) ** 2)
    return np.convolve(symbols, taps)[12:-12]


@pytest.fixture(scope="session")
def room():
    """A channel written apart from the library's, with unit noise. It returns what it drew.

    `ebn0_db` and `memory` are one number, or one a user. `turn` (cycles a slot) and `delay`
    (symbols) bound each user's own. `echoes` are (delay, amplitude) pairs.
    """

    def transmit(
        scheme, users, antennas, ebn0_db, seed=0, memory=1.0, turn=0, delay=0, echoes=(), mix=None
    ):
        rng = np.random.default_rng(seed)
        bits = rng.integers(0, 2, (users, scheme.payload_bits))
        payloads = [row.tobytes() for row in np.packbits(bits, axis=1)]
        powers = scheme.snr(0) * 10 ** (np.broadcast_to(ebn0_db, users) / 10)
        memory = np.broadcast_to(memory, users)[:, None]
        turns, delays = rng.uniform(-1, 1, (2, users)) * [[turn], [delay]]
        time = (np.arange(scheme.frame_length) - (scheme.frame_length - 1) / 2) / scheme.slot_length
        slots = gaussian(
            rng, scheme.frame_length // scheme.slot_length, scheme.slot_length, antennas
        )
        middles = []
        for late, amplitude in [(0, 1), *echoes]:
            sent = np.array([*map(raised_cosine, scheme.encode(payloads), delays + late)])
            sent *= np.exp(2j * np.pi * np.outer(turns, time))
            fading = gaussian(rng, users, antennas)
            for slot, symbols in enumerate(np.hsplit(sent, len(slots))):
                gains = (fading if mix is None else fading @ mix) * np.sqrt(powers)[:, None]
                slots[slot] += symbols.T @ gains * amplitude
                if slot == scheme.slots // 2:
                    middles.append(gains)
                fading = memory * fading + np.sqrt(1 - memory**2) * gaussian(rng, users, antennas)
        samples = slots.reshape(-1, antennas).astype(np.complex64)
        return SimpleNamespace(
            payloads=payloads, samples=samples, channels=middles[0], turns=turns, delays=delays
        )

    return transmit
