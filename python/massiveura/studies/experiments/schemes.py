"""The parameters that choose a study's scheme, and change it."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from massiveura import checks
from massiveura.air.codebook import KINDS, Codebook
from massiveura.air.presets import PRESETS
from massiveura.air.scheme import Scheme
from massiveura.studies.experiments import data_files
from massiveura.studies.experiments.base import Settings
from massiveura.studies.experiments.parameters import Parameter, one_of, text, whole


def _scheme_name(name: str, value: Any) -> str:
    presets = {preset.lower(): preset for preset in PRESETS}
    return presets.get(text(name, value).lower(), value)


def _parity_profile(name: str, value: Any) -> list[int]:
    if not isinstance(value, list):
        raise ValueError(f"{name} must be a list with one integer a slot, such as [0, 9, 12]")
    return [checks.integer(name, bits, 0, checks.MAX_SECTION_BITS) for bits in value]


# Each replaces the scheme's own value, if it is given.
_CHANGES = {
    "slot_length": whole(None, 2, checks.MAX_SLOT_LENGTH),
    "section_bits": whole(None, 1, checks.MAX_SECTION_BITS),
    "parity_bits": Parameter(None, _parity_profile, depth=1),
    "codebook": one_of(None, KINDS),
    "slot_powers": one_of(None, ("flat", "decaying")),
}

# Apart from those, since a user's own link takes it too.
PAYLOAD = {"payload_bits": whole(None, 1, checks.MAX_PAYLOAD_BITS)}


def parameters(preset: str) -> dict[str, Parameter]:
    """Those of an experiment whose scheme is `preset` unless a study names another."""
    return {"scheme": Parameter(preset, _scheme_name), **_CHANGES, **data_files.CODEBOOK}


def scheme_of(settings: Settings, files: data_files.DataFiles, **more: Any) -> Scheme:
    """The scheme of a point, with `more` changes where they are not None."""
    source = settings["scheme"]
    is_file = isinstance(source, str) and source not in PRESETS
    scheme = Scheme.resolve(files.folder / source if is_file else source)
    changes = {name: settings[name] for name in _CHANGES if settings[name] is not None}
    if book := files.codebook(settings):
        changes |= _fitted_to(book, settings)
    elif changes.keys() & {"slot_length", "section_bits"}:
        changes.setdefault("codebook", scheme.codebook.kind)
    if len(changes.get("parity_bits", scheme.parity_bits)) != scheme.slots:
        changes.setdefault("slot_powers", "flat")
        changes["thresholds"] = scheme.thresholds[0]
    changes |= {name: value for name, value in more.items() if value is not None}
    scheme, bits = dataclasses.replace(scheme, **changes), settings["payload_bits"]
    with checks.about(f"payload_bits = {bits}"):
        return scheme if bits is None else _resized(scheme, bits)


@functools.lru_cache(maxsize=1)
def with_warm_caches(scheme: Scheme) -> Scheme:
    """The equal scheme that this worker used last, whose codebook is already built."""
    return scheme


def _resized(scheme: Scheme, payload_bits: int) -> Scheme:
    """Repeat or drop slots in the middle. The ends stay, since they bound the tree search."""
    width = scheme.section_bits
    if payload_bits < width:
        raise ValueError(f"the first slot alone carries {width}: lower section_bits")
    slots = list(range(scheme.slots))  # of `scheme`, from which each takes its power
    carried = [width - parity for parity in scheme.parity_bits]
    while lacking := payload_bits - sum(carried):
        carriers = [slot for slot, bits in enumerate(carried) if slot and bits]
        if not carriers:
            raise ValueError("the scheme has no slot to repeat: give longer parity_bits")
        middle = carriers[len(carriers) // 2]
        if lacking > 0:
            slots.insert(middle, slots[middle])
            carried.insert(middle, min(carried[middle], lacking))
        elif carried[middle] > -lacking:
            carried[middle] += lacking
        else:
            del slots[middle], carried[middle]
    return dataclasses.replace(
        scheme,
        parity_bits=tuple(width - bits for bits in carried),
        slot_powers=tuple(scheme.slot_powers[slot] for slot in slots),
        thresholds=tuple(scheme.thresholds[slot] for slot in slots),
    )


def _fitted_to(book: Codebook, settings: Settings) -> dict[str, Any]:
    if book.size & (book.size - 1):
        raise ValueError(
            f"codebook_file is {book.length} x {book.size}, but a scheme needs a symbol a row and "
            "a power of two of columns"
        )
    sizes = {"slot_length": book.length, "section_bits": book.size.bit_length() - 1}
    data_files.agree_with_codebook(settings, sizes)
    return {**sizes, "codebook": book}
