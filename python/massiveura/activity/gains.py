"""The file of each user's known SNR."""

from __future__ import annotations

import math
import re

import numpy as np

from massiveura import checks, files
from massiveura.arrays import open_array

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(r"(?<=\d)\s*dB\b", re.IGNORECASE)
_SEPARATORS = re.compile(r"""[\s,;|"'\[\]]+""")
# A comma is a decimal mark within a quoted cell, or where something else parts the cells.
_QUOTED_DECIMAL = re.compile(r'"\s*([+-]?\d+),(\d+)\s*"')
_OTHER_SEPARATOR = re.compile(r"[;\t|]")


def read_gains(path: files.PathLike, users: int) -> np.ndarray:
    """Each of so many users' SNR in dB, from text, or from a vector in a .npy or .mat file.

    Text holds the SNRs in the order of the ids, or an id and an SNR on each line.
    """
    if str(path).lower().endswith((".npy", ".npz", ".mat")):
        return _from_array(path, users)
    rows = _rows(path)
    if len(rows) == 1 or all(len(row) == 1 for row in rows.values()):
        values = [value for row in rows.values() for value in row]
        _check_count(path, len(values), users)
        return np.array(values)
    snrs_db: dict[float, float] = {}
    for line, (user, *rest) in rows.items():
        if len(rest) != 1 or not (user.is_integer() and 0 <= user < users) or user in snrs_db:
            raise ValueError(
                f"{path}, line {line} must hold a new user id from 0 to {users - 1}, and then an "
                "SNR in dB. If each line is an SNR alone, write a decimal point and no comma"
            )
        snrs_db[user] = rest[0]
    _check_count(path, len(snrs_db), users)
    return np.array([snrs_db[user] for user in range(users)])


def _rows(path: files.PathLike) -> dict[int, list[float]]:
    """The numbers on each line that has any. Words may stand only above them all."""
    rows = {}
    for number, line in enumerate(files.read_text(path).split("\n"), 1):
        line = line.lstrip("\ufeff").partition("#")[0].replace("\N{MINUS SIGN}", "-")
        line = _QUOTED_DECIMAL.sub(r"\1.\2", _UNIT.sub("", line))
        if _OTHER_SEPARATOR.search(line):
            line = re.sub(r"(?<=\d),(?=\d)", ".", line)
        cells = [cell for cell in _SEPARATORS.split(line) if cell]
        words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        if words and rows:
            raise ValueError(f"{path}, line {number}: {checks.shown(words[0])} is not a number")
        if cells and not words:
            rows[number] = [float(cell) for cell in cells]
    return rows


def _from_array(path: files.PathLike, users: int) -> np.ndarray:
    with open_array(path) as stored:
        shape = stored.shape
        if stored.is_complex or not shape or max(shape) != math.prod(shape):
            raise ValueError(f"{path} must hold a real vector of SNRs; its shape is {shape}")
        _check_count(path, max(shape), users)
        return checks.real_array(str(path), stored.read(0, 0, shape[0]).real).ravel()


def _check_count(path: files.PathLike, count: int, users: int) -> None:
    if count != users:
        raise ValueError(f"{path} holds {count} SNRs, but each of the {users} users needs one")
