"""The scheme: all that turns a payload into a frame of symbols."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks, files
from massiveura.air import gmsk, mixing, scheme_file
from massiveura.air.codebook import Codebook
from massiveura.air.modems import MODEMS, Modem, modem_of
from massiveura.air.preamble import checked_length
from massiveura.air.presets import PRESETS
from massiveura.air.tree_code import TreeCode

# The air interface fixes these three.
_DECAY_DB = 3.0
_DECAYING_SHARE = 0.7
_MAX_SLOT_POWER_RATIO = 1e6


@dataclass(frozen=True, init=False)
class Scheme:
    """A codebook of `2 ** section_bits` columns under a tree code.

    `parity_bits` has one entry a slot, the first of them 0. `codebook` is a kind to derive from
    `seed` (by default "dft"), or a `Codebook`, whose columns are scaled to unit power.
    `slot_powers` is "flat", "decaying" or one weight a slot. `thresholds` (one, or one a slot) is
    the share of a user's power above which the threshold receiver takes a column for active.

    With a `preamble_length`, that many known symbols come before the slots. Devices then need no
    shared clock, and the stream receiver takes their frames as packets. If their `modulation` is
    "gmsk" rather than "linear", an FSK chip can send them: see `fifo_bytes`.
    """

    slot_length: int
    section_bits: int
    parity_bits: tuple[int, ...]
    codebook: Codebook
    seed: int
    slot_powers: tuple[float, ...]
    thresholds: tuple[float, ...]
    preamble_length: int
    modulation: str

    def __init__(
        self,
        slot_length: int,
        section_bits: int,
        parity_bits: Sequence[int],
        codebook: str | Codebook | None = None,
        seed: int = 0,
        slot_powers: str | Sequence[float] = "flat",
        thresholds: float | Sequence[float] = 0.25,
        preamble_length: int = 0,
        modulation: str = "linear",
    ) -> None:
        modem = modem_of(modulation)
        codebook = modem.codebook if codebook is None else codebook
        slot_length = checks.integer("slot_length", slot_length, 2, checks.MAX_SLOT_LENGTH)
        section_bits = checks.integer("section_bits", section_bits, 1, checks.MAX_SECTION_BITS)
        profile = _parity_profile(parity_bits, section_bits)
        seed = checks.integer("seed", seed, 0, checks.MAX_SEED)
        vars(self).update(
            slot_length=slot_length,
            section_bits=section_bits,
            parity_bits=profile,
            codebook=_unit_codebook(codebook, slot_length, 1 << section_bits, seed),
            seed=seed,
            slot_powers=_slot_powers(slot_powers, len(profile)),
            thresholds=tuple(_positive_per_slot("thresholds", thresholds, len(profile)).tolist()),
            preamble_length=checked_length(preamble_length),
            modulation=modem.name,
        )
        modem.check(self)

    @classmethod
    def preset(
        cls,
        name: str,
        codebook: str | Codebook | None = None,
        seed: int = 0,
        slot_powers: str | Sequence[float] = "flat",
        thresholds: float | Sequence[float] = 0.25,
    ) -> Scheme:
        """The paper's "L100", "L200" or "L320"; "lasting", "testbed", "aloha" or "aloha-fsk"."""
        length, bits, parity, preamble, modulation = PRESETS[checks.choice("preset", name, PRESETS)]
        return cls(
            length, bits, parity, codebook, seed, slot_powers, thresholds, preamble, modulation
        )

    @classmethod
    def resolve(cls, scheme: Scheme | files.PathLike) -> Scheme:
        """Take a scheme, a preset's name or the path of a scheme file."""
        if isinstance(scheme, Scheme):
            return scheme
        if str(scheme).strip().lower() in map(str.lower, PRESETS):
            return cls.preset(str(scheme))
        if not Path(str(scheme)).exists():
            raise ValueError(
                f"scheme {str(scheme)!r} is neither a file nor a preset ({', '.join(PRESETS)})"
            )
        return cls.load(scheme)

    @classmethod
    def load(cls, path: files.PathLike) -> Scheme:
        """Read a scheme file."""
        return cls.from_dict(files.read_toml(path), where=str(path))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], where: str = "scheme") -> Scheme:
        """Undo `to_dict`; `where` names the source in errors."""
        arguments = scheme_file.to_arguments(table, where)
        with checks.about(where):
            return cls(**arguments)

    def to_dict(self) -> dict[str, Any]:
        """The keys of the scheme file, as plain values that also suit JSON."""
        return scheme_file.table_of(self)

    def save(self, path: files.PathLike, overwrite: bool = False) -> None:
        """Write a scheme file. A file with other contents is replaced only on request."""
        scheme_file.write(self.to_dict(), path, overwrite)

    @property
    def slots(self) -> int:
        return len(self.parity_bits)

    @property
    def frame_length(self) -> int:
        """Symbols a frame, with its preamble."""
        return self.preamble_length + self.slots * self.slot_length

    @property
    def has_packets(self) -> bool:
        """Whether each device sends on its own clock. If not, all share a grid of frames."""
        return self.preamble_length > 0

    @property
    def crowd_fading(self) -> str:
        """The fading that a radio gives the many users that it plays, unless it is told."""
        return "none" if self.has_packets else "slot"

    @property
    def modem(self) -> Modem:
        return MODEMS[self.modulation]

    @functools.cached_property
    def preamble(self) -> np.ndarray:
        """The symbols that every frame starts with, as complex64; there may be none."""
        symbols = self.modem.preamble(self.preamble_length)
        symbols.flags.writeable = False
        return symbols

    @functools.cached_property
    def body(self) -> Scheme:
        """The same scheme without its preamble, as bare symbols."""
        return replace(self, preamble_length=0, modulation="linear") if self.has_packets else self

    @property
    def payload_bits(self) -> int:
        return self.slots * self.section_bits - sum(self.parity_bits)

    @property
    def payload_bytes(self) -> int:
        return -(-self.payload_bits // 8)

    @functools.cached_property
    def tree_code(self) -> TreeCode:
        return TreeCode(self.section_bits, self.parity_bits, self.seed)

    def snr(self, ebn0_db: float) -> float:
        """A user's power over the noise variance, at one antenna, for this Eb/N0."""
        checks.within("ebn0_db", ebn0_db, -200, 200)
        return float(10 ** (ebn0_db / 10) * self.payload_bits / self.frame_length)

    def check_payload(self, payload: Any, name: str = "payload") -> bytes:
        """Return `payload` as bytes, if it has the right length and its spare bits are zero."""
        is_byte_array = isinstance(payload, np.ndarray) and payload.dtype == np.uint8
        if not (is_byte_array or isinstance(payload, bytes | bytearray | memoryview)):
            raise ValueError(f"{name} must be bytes, not {type(payload).__name__}")
        data = bytes(payload)
        if len(data) != self.payload_bytes:
            raise ValueError(
                f"{name} has {len(data)} bytes, but the scheme carries {self.payload_bytes} "
                f"({self.payload_bits} bits): pad or split it"
            )
        spare = -self.payload_bits % 8
        if data[-1] & ((1 << spare) - 1):
            raise ValueError(
                f"{name} has more than {self.payload_bits} bits: "
                f"clear the last {spare} spare bits of its last byte"
            )
        return data

    def columns(self, payloads: Iterable[bytes]) -> np.ndarray:
        """The column that each payload sends in each slot, as (users, slots)."""
        if isinstance(payloads, bytes | bytearray | str) or not isinstance(payloads, Iterable):
            raise ValueError("payloads must be a list of bytes, one a user: write [payload]")
        data = b"".join(self.check_payload(p, f"payloads[{i}]") for i, p in enumerate(payloads))
        rows = np.frombuffer(data, dtype=np.uint8).reshape(-1, self.payload_bytes)
        bits = np.unpackbits(rows, axis=1, count=self.payload_bits)
        return self.tree_code.encode(mixing.mix(bits, self.seed))

    def payloads(self, columns: ArrayLike) -> list[bytes]:
        """Undo `columns`; the parity is not checked."""
        paths, size = checks.numeric_array("columns", columns), self.codebook.size
        shaped = paths.shape[1:] == (self.slots,) and paths.dtype.kind in "iu"
        if not shaped or ((paths < 0) | (paths >= size)).any():
            raise ValueError(
                f"columns must be integers from 0 to {size - 1}, of shape (users, {self.slots})"
            )
        bits = mixing.unmix(self.tree_code.message(paths.astype(np.int64)), self.seed)
        return [row.tobytes() for row in np.packbits(bits, axis=1)]

    def encode(self, payloads: Iterable[bytes]) -> np.ndarray:
        """The frame of each payload, as complex64 (users, symbols) of mean power 1."""
        columns = self.columns(payloads)
        used, places = np.unique(columns.ravel(), return_inverse=True)
        symbols = self.codebook.columns(used).T.astype(np.complex64, order="C")[places]
        frames = symbols.reshape(len(columns), self.slots, self.slot_length)
        frames *= np.sqrt(self.slot_powers, dtype=np.float32)[:, None]
        bodies = frames.reshape(len(columns), self.slots * self.slot_length)
        if not self.preamble_length:
            return bodies
        return np.hstack([np.tile(self.preamble, (len(columns), 1)), bodies])

    def fifo_bytes(self, payload: bytes) -> bytes:
        """What an FSK chip must send: the top bit first, and a 1 on the higher frequency."""
        if not self.modem.is_keyed:
            raise ValueError(
                "an FSK chip cannot send this scheme: use aloha-fsk, or another of gmsk"
            )
        return np.packbits(gmsk.bits_of(self.encode([self.check_payload(payload)])[0])).tobytes()

    def __reduce__(self) -> tuple[Any, ...]:
        return Scheme, tuple(getattr(self, name) for name in self.__match_args__)


def _parity_profile(parity_bits: Any, section_bits: int) -> tuple[int, ...]:
    if np.ndim(np.array(parity_bits, dtype=object)) != 1:
        raise ValueError("parity_bits must be a list with one integer a slot, such as [0, 9, 12]")
    checks.integer("the number of slots in parity_bits", len(parity_bits), 1, checks.MAX_SLOTS)
    profile = tuple(
        checks.integer(f"parity_bits[{slot}]", bits, 0, section_bits)
        for slot, bits in enumerate(parity_bits)
    )
    if profile[0]:
        raise ValueError("parity_bits[0] must be 0: the first slot has no earlier bits to check")
    payload_bits = len(profile) * section_bits - sum(profile)
    checks.integer("the payload bits left by parity_bits", payload_bits, 1, checks.MAX_PAYLOAD_BITS)
    return profile


def _unit_codebook(codebook: str | Codebook, length: int, size: int, seed: int) -> Codebook:
    if not isinstance(codebook, Codebook):
        return Codebook.generate(codebook, length, size, seed)
    if (codebook.length, codebook.size) != (length, size):
        raise ValueError(
            f"codebook is {codebook.length} x {codebook.size}, but slot_length and section_bits "
            f"call for {length} x {size}"
        )
    if codebook.seed is not None:
        return codebook
    matrix = codebook.matrix()
    # Scale once only, and round as the scheme file does, so that saving changes nothing.
    if abs(codebook.column_powers - 1).max() > 1e-5:
        matrix /= np.sqrt(codebook.column_powers)
    return Codebook.from_matrix(matrix.astype(np.complex64))


def _positive_per_slot(name: str, values: Any, slots: int) -> np.ndarray:
    array = checks.one_or_each(name, values, slots, "slot")
    if not array.all():
        raise ValueError(f"{name} must be positive in every slot")
    return array


def _slot_powers(allocation: str | Sequence[float], slots: int) -> tuple[float, ...]:
    if not isinstance(allocation, str):
        powers = _positive_per_slot("slot_powers", allocation, slots)
    elif checks.choice("slot_powers", allocation, ("flat", "decaying")) == "flat":
        powers = np.ones(slots)
    else:
        progress = np.minimum(np.arange(slots) / (_DECAYING_SHARE * slots), 1)
        powers = 10 ** (-_DECAY_DB / 10 * progress)
    if powers.max() / _MAX_SLOT_POWER_RATIO > powers.min():
        raise ValueError(f"slot_powers must lie within a factor of {_MAX_SLOT_POWER_RATIO:g}")
    if abs(np.sum(powers / slots) - 1) > 1e-12:  # once only, so that saving changes nothing
        powers /= np.sum(powers / slots)
    return tuple(powers.tolist())
