"""The file of each user's known SNR."""

from __future__ import annotations

import csv
import math
import re

import numpy as np

from massiveura import checks, files
from massiveura.arrays import open_array

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_DECORATION = re.compile(r"(?<=\d)\s*dB\b|[\[\]\ufeff]", re.IGNORECASE)
_DELIMITERS = ";\t|, "  # a line's is the first of these that it holds
_COLUMNS = re.compile(r"user|\bid\b", re.IGNORECASE), re.compile(r"snr|gain", re.IGNORECASE)


def read_gains(path: files.PathLike, users: int) -> np.ndarray:
    """Each of so many users' SNR in dB, from text, or from a vector in a .npy or .mat file.

    Text holds the SNRs in the order of the ids, or an id and an SNR on each line. A table may
    have other columns too, under a heading that names the "user" and the "snr" or "gain".
    """
    if str(path).lower().endswith((".npy", ".npz", ".mat")):
        return _from_array(path, users)
    rows = _rows(path)
    if len(rows) == 1 or all(len(row) == 1 for row in rows.values()):
        values = [value for row in rows.values() for value in row]
        _check_count(path, len(values), users)
        if users > 2 and values == list(range(users)):
            raise ValueError(f"{path} holds the users' ids, but not their SNRs")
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
    rows: dict[int, list[float]] = {}
    named: list[int] = []
    for number, line in enumerate(files.read_text(path).split("\n"), 1):
        cells = _cells(line)
        if not any(cells):
            continue
        if not rows and not any(map(_NUMBER.fullmatch, cells)):
            matches = (
                [i for i, cell in enumerate(cells) if name.search(cell)] for name in _COLUMNS
            )
            named = list(dict.fromkeys(found[0] for found in matches if found))
            continue
        if len(named) == len(_COLUMNS) and len(cells) > max(named):
            cells = [cells[column] for column in named]
        words = [cell for cell in cells if cell and not _NUMBER.fullmatch(cell)]
        if words and (rows or _NUMBER.fullmatch(cells[0])):
            raise ValueError(f"{path}, line {number}: {checks.shown(words[0])} is not a number")
        if not words:
            rows[number] = [float(cell) for cell in cells if cell]
    return rows


def _cells(line: str) -> list[str]:
    """A comma that is left within a cell is a decimal mark."""
    line = _DECORATION.sub("", line.partition("#")[0]).replace("\N{MINUS SIGN}", "-").strip(" ")
    delimiter = next((each for each in _DELIMITERS if each in line), ",")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().replace(",", ".") for cell in cells]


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
