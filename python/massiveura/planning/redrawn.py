"""Sizing a scheme for fading that is redrawn each slot: for the covariance receivers."""

from __future__ import annotations

import math

from massiveura import checks
from massiveura.planning import outer_code
from massiveura.planning.request import Design, Infeasible, Request, memory_obstacle

PATHS_A_COLUMN = 4  # tuned: the paper's three schemes hold about this many paths a listed column
_DEFAULT_SLOT_LENGTH = 100  # the paper's
_EASY_SECTION_BITS = 16  # tuned: past this, decoding time grows in step with the columns
_FALSE_SHARE_OF_TARGET = 0.1  # chosen: misses then decide Pe
# Tuned, with the factors in `_memory`, on the peaks of measured decodes.
_SEARCH_BYTES = 6 << 20
_CODEBOOK_BLOCK_BYTES = 16 << 20


def design(request: Request) -> Design:
    """The shortest tree code that holds down the paths and the false messages."""
    bits, profile = _choose(request)
    paths = outer_code.expected_paths(bits, profile, request.users, _false_columns(request, bits))
    memory = _memory(request, bits, len(profile))
    return Design(
        _slot_length(request), bits, profile, max(map(sum, paths)), paths[-1].false, memory
    )


def _slot_length(request: Request) -> int:
    return request.slot_length or _DEFAULT_SLOT_LENGTH


def _false_columns(request: Request, section_bits: int) -> float:
    """How many columns a slot is assumed to list beside the sent ones.

    Half as many as there are users, or, at light load, as the noise has dimensions.
    """
    return max(request.users, min(_slot_length(request), 2**section_bits / 16)) / 2


def _path_limit(request: Request, section_bits: int) -> float:
    return request.max_paths or PATHS_A_COLUMN * (
        request.users + _false_columns(request, section_bits)
    )


def _choose(request: Request) -> tuple[int, tuple[int, ...]]:
    """The section size and the parity profile.

    Larger sections shorten the frame. Up to L^2 columns they cost the detector little, so
    that size is tried first, then larger ones, and smaller ones if memory is short.
    """
    _check_load(request)
    largest = min(request.payload_bits, checks.MAX_SECTION_BITS)
    first = min(int(2 * math.log2(_slot_length(request))), _EASY_SECTION_BITS, largest)
    profiles = {}
    for bits in (*range(first, largest + 1), *range(first - 1, 0, -1)):
        if profile := _profile(request, bits):
            profiles[bits] = len(profile)
            short = len(profile) <= request.max_slots
            if short and _memory(request, bits, len(profile)) <= request.max_memory:
                return bits, profile
    raise _obstacle(request, profiles, largest)


def _memory(request: Request, section_bits: int, slots: int) -> int:
    """Bytes: the samples, each slot's matrices and vectors, one solver, and the paths."""
    size, length = 1 << section_bits, _slot_length(request)
    codebook = 0 if request.codebook == "dft" else 16 * length * size + _CODEBOOK_BLOCK_BYTES
    a_slot = 8 * length * request.antennas + 24 * length**2 + 28 * size
    solver = 128 * size + 160 * length**2
    return codebook + slots * a_slot + solver + _SEARCH_BYTES


def _profile(request: Request, section_bits: int) -> tuple[int, ...] | None:
    max_false = _FALSE_SHARE_OF_TARGET * request.target * request.users
    return outer_code.shortest_profile(
        request.payload_bits,
        section_bits,
        request.users,
        _false_columns(request, section_bits),
        _path_limit(request, section_bits),
        max_false,
    )


def _check_load(request: Request) -> None:
    length = _slot_length(request)
    separable = max(length - 1, max(length - 4, 0) ** 2 // 2)
    if request.users > separable:
        needed = min(request.users + 1, math.ceil(4 + math.sqrt(2 * request.users)))
        raise Infeasible(
            "slot length",
            f"{length} symbols separate about {separable} users, (L - 4)^2 / 2, with "
            f"any number of antennas; {request.users} users need a slot of at least {needed}",
        )


def _obstacle(request: Request, slots: dict[int, int], largest: int) -> Infeasible:
    """Why no section size served. `slots` has the frame that each one would need."""
    if short := [bits for bits in slots if slots[bits] <= request.max_slots]:
        least = min(_memory(request, bits, slots[bits]) for bits in short)
        return memory_obstacle(least, request.max_memory)
    # The list is unordered, so it holds log2(users!) bits fewer than the paper counts.
    content = request.users * request.payload_bits - math.lgamma(request.users + 1) / math.log(2)
    a_slot = request.users * largest * outer_code.entropy_bound(largest, request.users)
    if content > request.max_slots * a_slot:
        return Infeasible(
            "entropy",
            f"even with {largest}-bit sections, no outer code fits {request.users} payloads into "
            f"{request.max_slots} slots; the bound is {math.ceil(content / a_slot)} slots",
        )
    if slots:
        return Infeasible(
            "frame length",
            f"the tree code needs {min(slots.values())} slots to hold down the paths and the "
            f"false messages, and {request.max_slots} are allowed: raise max_slots or max_paths",
        )
    return Infeasible(
        "path",
        f"no parity profile of up to {checks.MAX_SLOTS} slots stays within "
        f"{_path_limit(request, largest):.0f} paths: raise max_paths, or shorten the payload",
    )
