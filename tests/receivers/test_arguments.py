"""What the library's entry points refuse, and what they make of an empty frame."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.detectors.amp import AmpDetector

SCHEME = mu.Scheme(8, 4, (0, 2, 4))
FRAME = np.ones((24, 2), complex)


def amp(**prior):
    return AmpDetector(SCHEME.codebook, 1.0, 0.1, **prior)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mu.decode(SCHEME, FRAME, lambda *_: []), "a DecodeResult, not list"),
        (
            lambda: mu.decode(
                SCHEME, FRAME, lambda *_: mu.DecodeResult("numpy", 1, [b"a"], powers=np.ones(2))
            ),
            r"powers must have shape \(1,\)",
        ),
        (lambda: mu.stitch(SCHEME, [None] * 2), "must be 3, one a slot, not 2"),
        (lambda: mu.stitch(SCHEME, [None] * 3), r"detections\[0\] must be a Detection"),
        (lambda: mu.register_receiver("Mine", print), "lower-case letters"),
        (lambda: mu.register_receiver(1, print), "lower-case letters"),
        (lambda: mu.register_receiver("list", print), "a built-in receiver"),
        (lambda: mu.register_receiver("mine", "list"), "must be a function"),
        (lambda: amp(gain_distribution=[]), "one or more positive gains"),
        (lambda: amp(gain_distribution=[1, 0]), "one or more positive gains"),
        (lambda: amp(gains=1).detect(1e13 * FRAME[:8]), "over 240 dB above"),
    ],
)
def test_the_cause_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("backend", ["auto", "numpy"])
@pytest.mark.parametrize("receiver", ["auto", "coherent", "list", "threshold"])
def test_a_frame_of_zeros_holds_no_message_and_no_noise(receiver, backend):
    result = mu.decode(SCHEME, 0 * FRAME, receiver, backend=backend)
    assert (result.payloads, result.noise_variance, result.channels.shape) == ([], 0, (0, 2))
