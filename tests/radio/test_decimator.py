from fractions import Fraction

import numpy as np
import pytest

from massiveura.radio import Waveform
from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.clock import SampleClock
from massiveura.radio.frontend.decimator import Decimator
from massiveura.radio.frontend.front_end import Flow, FrontEnd
from massiveura.radio.frontend.leakage import Leakage
from massiveura.radio.health import ClipWatch


def front_end(sps, antennas, frequency=0.0, backend="auto"):
    decimator = Decimator(Waveform(sps), antennas, frequency, 0.1, backend)
    watches = ClipWatch(antennas, sps), Leakage(999, 1)
    return FrontEnd(Waveform(sps), decimator, SampleBuffer(antennas), None, *watches)


def everything(front):
    front.halt(Flow.ENDED)
    return front.buffer.read(0, front.buffer.end)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("sps", [2, 2.3, 8, 19.2, 96])
def test_tones_in_the_band_pass_without_delay_and_aliases_are_stopped(sps, backend):
    tuned, wanted = 0.31, np.array([-0.775, 0.0, 0.4, 0.775])  # symbol rates
    aliases = np.array([-1.235, 1.235, 2.1, -3.9] if sps >= 8 else [])
    cycles = np.concatenate([wanted, aliases]) / sps + tuned
    front = front_end(sps, len(cycles), tuned, backend)
    front.append(np.exp(2j * np.pi * np.outer(np.arange(int(200 * sps)), cycles)))
    heard = everything(front)[0][:, 20:-20]
    expected = np.exp(2j * np.pi * np.outer(wanted / 2, 20 + np.arange(heard.shape[1])))
    assert abs(heard[:4] - expected).max() < 1.5e-3
    assert abs(heard[4:]).max(initial=0) < 10 ** (-66 / 20)


@pytest.mark.parametrize("sps", [1, 2, np.pi, 8, 96])
def test_chunks_and_pauses_change_nothing_and_a_gap_keeps_later_places(sps):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((int(1500 * sps), 3, 2)).view(complex)[..., 0]
    whole, pieces = front_end(sps, 3, 0.123), front_end(sps, 3, 0.123)
    whole.append(samples)
    lost = slice(int(700 * sps) + 1, int(750 * sps) + 2)
    for run in (samples[: lost.start], samples[lost.stop :]):
        for chunk in np.split(run, np.sort([1, 2, *rng.integers(len(run), size=40)])):
            pieces.append(chunk)
            if rng.random() < 0.5:
                pieces.halt(Flow.PAUSED)
        if pieces.position == lost.start:
            pieces.skip(lost.stop - lost.start)
    (expected, _), (heard, held) = everything(whole), everything(pieces)
    places = np.arange(len(held)) * whole.ratio
    assert np.array_equal(held, (places < lost.start) | (places >= lost.stop))
    far = (places < lost.start - 8 * sps) | (places > lost.stop + 8 * sps)
    assert abs(heard - expected)[:, far].max() < 1e-5


def test_dc_stays_flat_up_to_the_ends_of_a_run():
    front = front_end(19.2, 1)
    front.append(np.full((999, 1), 3 - 4j))
    assert everything(front)[0] == pytest.approx(3 - 4j, abs=1e-5)


def test_tags_behind_a_decimator_are_no_gaps_but_one_lost_sample_is():
    clock, rng, lost = SampleClock(200e3), np.random.default_rng(0), 0
    for number, offset in enumerate(np.sort(rng.integers(10**6, size=40)).tolist()):
        lost += 1003 * (number == 20)  # at the radio, which runs four times as fast
        position = (offset + 2) // 4 + 251 * (number > 20)
        seen = clock.observe(position, Fraction(offset + lost, 800_000))
        assert seen == (251 if number == 20 else 0)
    exact = SampleClock(200e3)
    assert [exact.observe(n, Fraction(n + (n > 0), 200_000)) for n in (0, 5000)] == [0, 1]


@pytest.mark.parametrize("error", [-4e-9, 4e-9])
def test_parts_per_billion_in_the_rate_are_no_gaps_and_times_follow_the_tags(error):
    clock = SampleClock(1e6 * (1 + error))
    for hour in range(5):
        assert clock.observe(hour * 3600 * 10**6, Fraction(hour * 3600)) == 0
        assert clock.time(hour * 3600 * 10**6) == hour * 3600
