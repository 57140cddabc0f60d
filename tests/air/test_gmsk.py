"""GMSK's pulses and bits, against a chip that is simulated by filtering its frequency."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import massiveura as mu
from massiveura.air import gmsk

FSK, STEPS = mu.Scheme.preset("aloha-fsk"), 64


def chip_phase(fifo, bt):
    """At `STEPS` samples a bit, from the start of the first."""
    frequency = np.repeat(2.0 * np.unpackbits(np.frombuffer(fifo, np.uint8)) - 1, STEPS)
    smooth = gaussian_filter1d(frequency, STEPS * np.sqrt(np.log(2)) / (2 * np.pi * bt), truncate=6)
    return np.pi / 2 * (np.cumsum(smooth) - smooth) / STEPS


def train(values, pulse):
    stuffed = np.kron(values, np.eye(STEPS)[0])
    return np.convolve(stuffed, pulse(np.arange(-4 * STEPS, 4 * STEPS + 1) / STEPS), "same")


def test_the_symbols_under_the_main_pulse_are_what_a_chip_sends():
    payload = bytes(range(12))
    sent = np.exp(1j * chip_phase(FSK.fifo_bytes(payload), 0.5))
    linear = train(FSK.encode([payload])[0], gmsk.main_pulse)
    assert np.mean(abs(sent - linear)[2 * STEPS : -2 * STEPS] ** 2) < 1e-3


@pytest.mark.parametrize("bt", [0.3, 0.5, 1])
def test_the_phases_under_the_phase_pulse_are_a_chips(bt):
    payload, blur = b"twelve bytes", gmsk.blur_of(bt)
    phase = train(gmsk.phases_of(FSK.encode([payload])[0]), lambda t: gmsk.phase_pulse(t, blur))
    assert abs(phase - chip_phase(FSK.fifo_bytes(payload), bt))[3 * STEPS : -3 * STEPS].max() < 1e-3
    times = np.linspace(-3, 3, 25)
    change = gmsk.phase_pulse(times, blur + 1e-5) - gmsk.phase_pulse(times, blur - 1e-5)
    assert gmsk.phase_pulse_slope(times, blur) == pytest.approx(change / 2e-5, abs=1e-6)


def test_a_packet_fits_a_chips_buffer_and_its_phase_returns_in_every_slot():
    rng = np.random.default_rng(0)
    for _ in range(20):
        fifo = FSK.fifo_bytes(rng.bytes(12))
        assert len(fifo) <= 255 and FSK.payload_bits == 96
        turned = np.cumsum(2 * np.unpackbits(np.frombuffer(fifo, np.uint8)).astype(int) - 1)
        assert not turned[FSK.preamble_length - 1 :: FSK.slot_length].any()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"preamble_length": 0}, "needs a preamble_length"),
        ({"preamble_length": 36}, "whole bytes"),
        ({"slot_length": 20}, "whole bytes"),
        ({"slot_length": 15}, "even length"),
        ({"slot_length": 8, "section_bits": 7}, "only 70 patterns for 128 columns"),
        ({"codebook": "dft"}, "cannot send a dft codebook"),
        ({"slot_powers": "decaying"}, "one power"),
        ({"modulation": "qpsk"}, "modulation"),
    ],
)
def test_what_a_chip_cannot_send_is_refused(changes, cause):
    sizes = {"slot_length": 16, "section_bits": 4, "parity_bits": [0, 2], "preamble_length": 32}
    with pytest.raises(ValueError, match=cause):
        mu.Scheme(**{**sizes, "modulation": "gmsk", **changes})


def test_a_linear_scheme_has_no_bytes_for_a_chip():
    with pytest.raises(ValueError, match="aloha-fsk"):
        mu.Scheme.preset("aloha").fifo_bytes(bytes(12))
