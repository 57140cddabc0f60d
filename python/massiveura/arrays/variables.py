"""Choosing among the arrays of a file that holds several.

Arrays are named as MATLAB reaches them: `capture.iq`, `rx{2}` or `rx(2).iq`.
"""

from __future__ import annotations

import fnmatch
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from massiveura import checks
from massiveura.arrays.stored import PairedArray, StoredArray

# Limits on input, which keep a damaged or circular file from taking all memory.
MAX_VARIABLES = 10_000
MAX_DEPTH = 16

_PART_NAMES = (("real", "imag"), ("re", "im"), ("i", "q"))


class Variable(NamedTuple):
    """What a file says of one numeric array."""

    shape: tuple[int, ...]
    is_complex: bool
    open: Callable[[], StoredArray]


Variables = Mapping[str, Variable]


def check_count(name: object, count: int) -> None:
    if count > MAX_VARIABLES:
        raise ValueError(f"{name} holds more than the limit of {MAX_VARIABLES} variables")


def choose_variables(name: str, variables: Variables, wanted: str | None, least: int) -> Variables:
    """Return the arrays that `wanted` lists, or else the only ones that can be meant.

    Arrays whose names differ only in a number, as a cell's do, are taken together. Where there is
    a choice, complex ones go before real ones, and those with `least` values before smaller ones.
    """
    if not any(wanted or math.prod(item.shape) != 1 for item in variables.values()):
        raise ValueError(
            f"{name} holds no numeric array: save the samples as a plain array, a struct or a "
            "cell, not in a table, an object or a sparse matrix"
        )
    if wanted is None:
        return _only_family(name, _paired(variables), least)
    chosen: dict[str, Variable] = {}
    for pattern in map(str.strip, wanted.split(",")):
        matches = _paired(_matching(name, variables, pattern))
        chosen.update(matches if "*" in pattern else _only_family(name, matches, least))
    return _paired(chosen)


def listed(names: Iterable[str]) -> str:
    shown = [checks.shown(name) for name in names]
    return ", ".join(shown[:8]) + (", ..." if len(shown) > 8 else "")


def _matching(name: str, variables: Variables, pattern: str) -> Variables:
    """The array named `pattern`, or those inside the struct or cell of that name."""
    if pattern in variables:
        return {pattern: variables[pattern]}
    inside = re.compile(re.escape(pattern) + r"($|[.({])", re.IGNORECASE)
    matches = {
        key: variable
        for key, variable in variables.items()
        if inside.match(key)
        or inside.match(re.sub(r"\(\d+\)", "", key))
        or fnmatch.fnmatchcase(key.lower(), pattern.lower())
    }
    if not matches:
        raise ValueError(
            f"{name} has no numeric array {checks.shown(pattern)}, only {listed(variables)}"
        )
    return {key: matches[key] for key in sorted(matches, key=_by_number)}


def _by_number(key: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]{1,18}", key)]


def _only_family(name: str, variables: Variables, least: int) -> Variables:
    arrays = [key for key, item in variables.items() if math.prod(item.shape) > 1]
    keys = [key for key in arrays if variables[key].is_complex] or arrays or list(variables)
    families = defaultdict(list)
    for key in keys:
        families[re.sub(r"[0-9]+", "#", key)].append(key)
    large = [
        family
        for family in families.values()
        if sum(math.prod(variables[key].shape) for key in family) >= least
    ]
    if len(large or families) > 1:
        kind = "arrays" if variables[keys[0]].is_complex else "real-valued arrays"
        raise ValueError(
            f"{name} holds several {kind} ({listed(keys)}): choose with `variable`, which also "
            "takes a list, one for each antenna"
        )
    return {key: variables[key] for key in sorted(large[0] if large else keys, key=_by_number)}


def _paired(variables: Variables) -> Variables:
    """Join real arrays that are named like I and Q, or like real and imaginary parts."""
    real = {key.lower(): key for key, item in variables.items() if not item.is_complex}
    partners = {
        key: real[other]
        for lower, key in real.items()
        for first, second in _PART_NAMES
        for match in re.finditer(first, lower)
        if (other := lower[: match.start()] + second + lower[match.end() :]) in real
        and variables[real[other]].shape == variables[key].shape
    }
    taken = set(partners.values())
    paired = {}
    for key, item in variables.items():
        if key in partners:
            paired[f"{key},{partners[key]}"] = _joined(item, variables[partners[key]])
        elif key not in taken:
            paired[key] = item
    return paired


def _joined(real: Variable, imag: Variable) -> Variable:
    return Variable(real.shape, True, lambda: PairedArray(real.open(), imag.open()))
