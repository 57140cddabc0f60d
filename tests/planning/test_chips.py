"""A chip's settings, held against a search of all its registers and RadioLib's arithmetic."""

import numpy as np
import pytest

from massiveura import planning

F = np.float32
# Every value of the bit rate and of the deviation.
STEPS = {
    "SX1262": (1.024e9 / np.arange(1, 500_000), np.arange(1, 210_000) * 32e6 / 2**25),
    "SX1276": (32e6 / (np.arange(16, 2**18) / 16), np.arange(1, 2**14) * 32e6 / 2**19),
    "RFM69": (32e6 / np.arange(1, 2**16), np.arange(1, 2**14) * 32e6 / 2**19),
    "CC1101": (
        np.outer(2.0 ** np.arange(15), 256 + np.arange(256)).ravel() * 26e6 / 2**28,
        np.outer(2.0 ** np.arange(8), 8 + np.arange(8)).ravel() * 26e6 / 2**17,
    ),
}


def wanted_rates(chip):
    low, high = (6300, 250e3) if chip == "CC1101" else (2400, 300e3)
    drawn = np.exp(np.random.default_rng(1).uniform(np.log(low), np.log(high), 6))
    return [low, 9600, 50e3, 125e3, high, *drawn]


def exponent_and_mantissa(hertz, origin, lead):
    exponent = int(np.log2(hertz / origin))
    start = F(origin * 2**exponent)
    return exponent, int((hertz - start) / (start / F(lead)))


def truncated(chip, kilobits, kilohertz):
    """The registers, worked out in single precision and truncated, as by RadioLib."""
    rate, deviation = F(kilobits), F(kilohertz)
    if chip == "SX1262":
        fdev = deviation * F(1e3) * F(2**25) / F(32e6)
        return {"br": int(F(1.024e9) / (rate * F(1e3))), "Fdev": int(fdev)}
    if chip == "CC1101":
        values = exponent_and_mantissa(rate * F(1e3), 26e6 / 2**20, 256)
        values += exponent_and_mantissa(deviation * F(1e3), 26e6 / 2**14, 8)
        return dict(zip(["DRATE_E", "DRATE_M", "DEVIATION_E", "DEVIATION_M"], values, strict=True))
    divisor = F(32e3) / rate
    registers = {"RegBitrate": int(divisor), "RegFdev": int(deviation * F(2**19) / F(32e3))}
    return registers | ({"BitRateFrac": int(divisor % 1 * 16)} if chip == "SX1276" else {})


@pytest.mark.parametrize("chip", STEPS)
def test_no_nearer_rate_has_the_index_and_radiolib_lands_on_the_registers(chip):
    every_rate, every_deviation = STEPS[chip]
    for wanted in wanted_rates(chip):
        rates = every_rate[abs(every_rate - wanted) < 0.2 * wanted]
        deviations = every_deviation[abs(4 * every_deviation - wanted) < 0.2 * wanted]
        found = planning.chip_settings(chip, wanted)
        assert found.index == pytest.approx(2 * found.deviation / found.bit_rate)
        assert found.index == pytest.approx(0.5, rel=1.5e-3 if chip == "RFM69" else 3e-4)
        assert truncated(chip, found.radiolib_bit_rate, found.radiolib_deviation) == found.registers

        def best_partner(rate, rates=rates, deviations=deviations):
            deviation = deviations[abs(4 * deviations - rate).argmin()]
            return rates[abs(4 * deviation - rates).argmin()], deviation

        assert best_partner(found.bit_rate) == pytest.approx(
            (found.bit_rate, found.deviation), rel=1e-12
        )
        nearer = rates[abs(rates - wanted) < abs(found.bit_rate - wanted) - 1e-6]
        allowed = nearer[(nearer >= 2400) & (nearer <= wanted_rates(chip)[4])]
        assert not [rate for rate in allowed if best_partner(rate)[0] == rate]


@pytest.mark.parametrize(
    ("chip", "wanted", "bit_rate", "registers"),
    [
        ("sx1262", 125e3, 125e3, [8192, 32768]),
        ("RFM95W", 125e3, 125e3, [256, 0, 512]),
        ("SX-1276", 4800, 4882.8, [6553, 10, 20]),
        ("rfm69hcw", 125e3, 125e3, [256, 512]),
        ("CC1101", 125e3, 126_953.125, [12, 64, 4, 2]),
    ],
)
def test_settings_that_were_worked_out_by_hand(chip, wanted, bit_rate, registers):
    found = planning.chip_settings(chip, wanted)
    assert found.bit_rate == pytest.approx(bit_rate, abs=0.1)
    assert list(found.registers.values()) == registers
    if bit_rate == 125e3:
        assert (found.radiolib_bit_rate, found.radiolib_deviation) == (125, 31.25)


@pytest.mark.parametrize(
    ("chip", "rate", "cause"),
    [
        ("SX1280", 125e3, "a part such as SX1262"),
        ("SX1262", 125, "from 2400 to 300000 for the SX126x"),
        ("CC1101", 300e3, "to 250000 for the CC1101"),
    ],
)
def test_what_a_chip_cannot_do_is_refused(chip, rate, cause):
    with pytest.raises(ValueError, match=cause):
        planning.chip_settings(chip, rate)
