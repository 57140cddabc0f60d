"""The scheme file: a scheme's arguments as a versioned TOML table."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from massiveura import checks, files
from massiveura.air.codebook import Codebook
from massiveura.air.modems import modem_of

if TYPE_CHECKING:
    from massiveura.air.scheme import Scheme

FORMAT_VERSION = 3
MAX_STORED_ENTRIES = 1 << 22  # a limit on input: 45 MB of text

_REQUIRED = ("version", "slot_length", "section_bits", "parity_bits")
_OPTIONAL = ("codebook", "seed", "slot_powers", "thresholds", "codebook_seed", "matrix")
# The version that brought each, and its default. A scheme is written in the oldest that holds it.
_LATER = {"preamble_length": (2, 0), "modulation": (3, "linear")}


def table_of(scheme: Scheme) -> dict[str, Any]:
    """The table that describes a scheme."""
    codebook, powers, thresholds = scheme.codebook, scheme.slot_powers, scheme.thresholds
    table: dict[str, Any] = {
        "version": 1,
        "slot_length": scheme.slot_length,
        "section_bits": scheme.section_bits,
        "parity_bits": list(scheme.parity_bits),
        "codebook": codebook.kind,
        "seed": scheme.seed,
        "slot_powers": "flat" if set(powers) == {1.0} else list(powers),
        "thresholds": thresholds[0] if len(set(thresholds)) == 1 else list(thresholds),
    }
    for key, (version, default) in _LATER.items():
        if getattr(scheme, key) != default:
            table |= {"version": version, key: getattr(scheme, key)}
    if codebook.seed is None:
        table["matrix"] = matrix_text(codebook, "a scheme file")
    elif codebook.seed != scheme.seed:
        table["codebook_seed"] = codebook.seed
    return table


def to_arguments(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    """The arguments of the scheme that `table` describes."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of keys and values")
    # The version comes first: a newer file may have keys that are unknown here.
    for key, version in table.items():
        if (
            str(key).lower() == "version"
            and checks.integer(f"{where}: version", version, 1) > FORMAT_VERSION
        ):
            raise ValueError(
                f"{where} has scheme format version {version}, but this release reads up to "
                f"version {FORMAT_VERSION}: upgrade massiveura"
            )
    arguments = files.match_keys(table, (*_REQUIRED, *_OPTIONAL, *_LATER), where)
    missing = [key for key in _REQUIRED if key not in arguments]
    if missing:
        raise ValueError(f"{where} is not a whole scheme: it lacks {', '.join(missing)}")
    stated = int(arguments.pop("version"))
    for key, (version, default) in _LATER.items():
        if stated < version and arguments.get(key, default) != default:
            raise ValueError(f"{where} has a {key}, which needs version = {version}")
    with checks.about(where):
        arguments["codebook"] = _pop_codebook(arguments)
    return arguments


def _pop_codebook(arguments: dict[str, Any]) -> str | Codebook | None:
    kind = arguments.get("codebook")
    length = checks.integer("slot_length", arguments["slot_length"], 2, checks.MAX_SLOT_LENGTH)
    bits = checks.integer("section_bits", arguments["section_bits"], 1, checks.MAX_SECTION_BITS)
    if (str(kind).strip().lower() == "matrix") != ("matrix" in arguments):
        raise ValueError('codebook = "matrix" and the key matrix must be given together')
    if "matrix" in arguments:
        if "codebook_seed" in arguments:
            raise ValueError("a stored matrix has no codebook_seed: remove that key")
        return matrix_codebook(arguments.pop("matrix"), length, 1 << bits)
    if "codebook_seed" in arguments:
        kind = kind or modem_of(arguments.get("modulation", "linear")).codebook
        return Codebook.generate(kind, length, 1 << bits, arguments.pop("codebook_seed"))
    return kind


def matrix_text(codebook: Codebook, place: str) -> str:
    """A given matrix, column after column, as complex64 in base64."""
    entries = codebook.length * codebook.size
    checks.integer(f"the entries of a matrix in {place}", entries, 1, MAX_STORED_ENTRIES)
    return base64.b64encode(codebook.matrix().T.astype("<c8").tobytes()).decode()


def matrix_codebook(text: str, length: int, size: int) -> Codebook:
    """Undo `matrix_text`."""
    try:
        values = np.frombuffer(base64.b64decode(text), "<c8")
        return Codebook.from_matrix(values.reshape(size, length).T)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"matrix must be {length} x {size} complex64 values in base64: {error}"
        ) from None


def write(table: Mapping[str, Any], path: files.PathLike, overwrite: bool) -> None:
    """Write `table`, one key a line."""
    # For numbers, ASCII strings and flat lists of them, JSON's syntax is TOML's.
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in table.items()]
    data = "".join(
        ["# A massiveura scheme. Both ends of a link need the same one.\n", *lines]
    ).encode()
    target = Path(path)
    if target.is_file() and target.stat().st_size == len(data) and target.read_bytes() == data:
        return
    with files.atomic_write(path, overwrite) as temporary:
        temporary.write_bytes(data)
