"""The shared checks, on both sides of each limit."""

import math
import re

import numpy as np
import psutil
import pytest

from massiveura import checks, memory


@pytest.mark.parametrize(
    ("check", "good", "bad", "cause"),
    [
        (checks.integer, [0, np.int8(7)], [-1, True, 1.0, "1"], "an integer of at least 0"),
        (lambda *given: checks.integer(*given, 2, 5), [2, 5], [1, 6], "an integer from 2 to 5"),
        (
            checks.finite,
            [0, -2.5, np.array(3.0), 1e300],
            [math.nan, math.inf, -math.inf, 10**400, True, 1j, np.ones(1)],
            "a finite number",
        ),
        (checks.positive, [1e-300, 1], [0, -1], "positive, not"),
        (checks.optional_positive, [None, 2], [0], "positive"),
        (checks.optional_power, [None, 2], [-3], "positive (linear, not dB)"),
    ],
)
def test_a_number_passes_unchanged_or_is_refused_by_name(check, good, bad, cause):
    assert [check("gain", value) for value in good] == good
    for value in bad:
        with pytest.raises(ValueError, match=re.escape(f"gain must be {cause}")):
            check("gain", value)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: checks.choice("x", 1, ["a", "b"]), "x must be one of a, b, not 1"),
        (lambda: checks.real_array("x", [1j]), "of real numbers, not of complex128"),
        (lambda: checks.complex_array("x", ["1"]), "of numbers, not of"),
        (lambda: checks.complex_array("x", [[1], [1, 2]]), "x must be an array of numbers"),
        (lambda: checks.complex_array("x", [1], 2), "2 dimensions, not shape (1,)"),
        (lambda: checks.real_array("x", [[0, 0, 0], [0, np.inf, np.nan]]), "index (1, 1)"),
        (lambda: checks.unit_peak("x", [1e160]), "peak at 1e+160"),
        (lambda: checks.unit_peak("x", [1e-160j]), "peak at 1e-160"),
        (lambda: checks.one_or_each("x", [1, 2], 3, "user"), "one number or 3 (one a user)"),
        (lambda: checks.one_or_each("x", [0, -0.5], 2, "user"), "holds -0.5"),
    ],
)
def test_a_refusal_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        call()


def test_what_passes_is_put_in_its_usual_form():
    assert checks.choice("x", " LIST ", ["auto", "List"]) == "List"
    assert checks.one_or_each("x", 0, 2, "user").tolist() == [0, 0]
    kinds = [checks.complex_array("x", np.ones(1, kind)).dtype for kind in ("f4", "c8", "i2", "f8")]
    assert kinds == ["c8", "c8", "c16", "c16"]
    for values, scaled, peak in [([2 - 4j], [0.5 - 1j], 4), ([0], [0], 1)]:
        assert checks.unit_peak("x", values) == (scaled, peak)


def test_a_users_value_is_quoted_on_one_short_line():
    assert checks.shown("a" * 58) == repr("a" * 58)
    assert checks.shown("a" * 59) == "'" + "a" * 56 + "..."
    assert checks.shown(np.eye(2, dtype=int)) == "array([[1, 0], [0, 1]])"


def test_sizes_are_told_in_the_unit_that_suits():
    sizes = [0, 1023, 1024, 1536, 2**20, 3.44 * 2**30, 2**41]
    told = ["0 bytes", "1023 bytes", "1 KiB", "1.5 KiB", "1 MiB", "3.4 GiB", "2048 GiB"]
    assert [checks.size_text(size) for size in sizes] == told


def test_half_of_the_memory_may_be_taken(monkeypatch):
    monkeypatch.setattr(memory, "total_bytes", lambda: 2**31)
    checks.fits_in_memory("it", 2**30, "shrink it")
    with pytest.raises(ValueError, match="it needs 1 GiB, over half of .* 2 GiB of memory: shrink"):
        checks.fits_in_memory("it", 2**30 + 1, "shrink it")


def test_the_memory_figures_agree_with_psutil():
    held = psutil.Process().memory_info().rss
    assert 0.9 * held < memory.peak_bytes() < memory.total_bytes() <= psutil.virtual_memory().total
