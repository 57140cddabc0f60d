"""Packets from FSK chips, each near the limit where one of the receiver's mechanisms matters."""

import numpy as np
import pytest

import massiveura as mu

FSK = mu.Scheme.preset("aloha-fsk")


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_each_chip_is_heard_at_its_time_and_with_its_index(band, backend):
    air, indices = band(2, 3, sps=6.4, scheme=FSK), [0.485, 0.5, 0.5078, 0.517]
    for number, index in enumerate(indices):
        air.add(17, 100 + 777.7 * number, index=index, bt=(0.5, 1)[number % 2], ppm=30)
    heard = air.receive(backend=backend)
    assert heard.payloads == [packet.payload for packet in air.sent]
    starts = [frame.sample / air.sps for frame in heard.frames]
    assert starts == pytest.approx([packet.start for packet in air.sent], abs=0.1)
    reported = [frame.result.modulation_indices[0] for frame in heard.frames]
    assert reported == pytest.approx(indices, abs=6e-4)


def test_a_linear_packet_has_no_index(band):
    (frame,) = band(2, 2).crowd(1, 15).receive().frames
    assert np.isnan(frame.result.modulation_indices).all()


def test_weak_chips_are_found_although_their_chirps_are_rounded(band):
    air = band(8, 32, scheme=FSK).crowd(240, -5.3)
    missed, false = air.errors(air.receive())
    assert missed <= 22 and false <= 1


def test_weak_chips_whose_index_is_three_percent_off_are_heard(band):
    air = band(8, 8, scheme=FSK).crowd(20, 1, index=0.515).crowd(20, 1, index=0.485)
    missed, false = air.errors(air.receive())
    assert missed <= 8 and not false


@pytest.mark.parametrize("index", [0.47, 0.53])
def test_a_chip_whose_deviation_is_six_percent_off_does_not_pass_for_a_good_one(band, index):
    air = band(1, 23, scheme=FSK)
    for number in range(20):
        air.add(30, 100 + 2200.3 * number, index=index)
    reported = np.array([frame.result.modulation_indices[0] for frame in air.receive().frames])
    assert len(reported) >= 8 and np.mean(abs(reported - 0.5) > 0.01) > 0.75


def test_one_antenna_hears_chips_35_db_under_the_ramps_and_flaws_of_others(band):
    air = band(1, 14, sps=4, scheme=FSK)
    for start in 100 + 4300 * np.arange(3):
        for later in (0, 700, 1400):
            flaws = {"index": air.rng.uniform(0.495, 0.505), "bt": air.rng.choice([0.5, 1])}
            air.add(45 - later / 100, start + later, phase=lambda t: 0.5 * t**2, **flaws)
        air.add(10, start + 600)
    assert air.errors(air.receive()) == (0, 0)


def test_noise_and_chips_of_another_network_give_no_message(band):
    air = band(4, 30, scheme=mu.Scheme.preset("aloha-fsk", seed=1)).crowd(20, 5, spread_db=35)
    air.scheme = FSK
    heard = air.receive()
    assert not heard.payloads and heard.receiver.status.undecoded >= 10


def test_a_chip_that_sends_each_byte_backward_gives_no_message(band, monkeypatch):
    """Its preamble half matches, and its body lies in the phase in which columns differ."""

    def backward(self, payload, forward=mu.Scheme.fifo_bytes):
        bits = np.unpackbits(np.frombuffer(forward(self, payload), np.uint8))
        return np.packbits(bits, bitorder="little").tobytes()

    monkeypatch.setattr(mu.Scheme, "fifo_bytes", backward)
    air = band(1, 66, scheme=FSK)
    for number in range(60):
        air.add(28, 100 + 2200 * number)
    assert not air.receive().payloads


@pytest.mark.parametrize(("rail", "clips"), [(1.1, False), (0.8, True)])
def test_a_constant_envelope_is_not_taken_for_clipping(band, rail, clips):
    air = band(1, 8, sps=4, noise=0, scheme=FSK)
    size = abs(air.add(20, 100, carrier=0.05).channel[0])
    air.samples = np.clip(np.tile(air.samples[:8500].view("f"), (6, 1)), -rail * size, rail * size)
    air.samples = air.samples.view("F")
    assert ("clipping" in air.receive().kinds) == clips
