"""Codebooks: the pilots or inner codewords, one a column."""

from __future__ import annotations

import functools
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import backend, checks
from massiveura.air import gmsk, stream

KINDS = ("dft", "sphere", "unit-modulus")
MSK = "msk"  # the kind that GMSK needs, and so no matter of choice
CONSTANT_ENVELOPE = ("dft", "unit-modulus", MSK)

_BLOCK_ENTRIES = 1 << 19  # dense work proceeds in blocks, so temporaries stay small
_SMALL_TABLE = 1 << 14  # phases; chosen: they take a millisecond to compute
_STORED_BYTES = 12  # an entry: the core keeps it in single precision and in 16 bits
_native_lock = threading.Lock()


class Codebook(ABC):
    """`size` columns of `length` symbols. Make one with `generate` or `from_matrix`."""

    def __init__(self, kind: str, length: int, size: int, seed: int | None) -> None:
        self.kind = kind
        self.length = checks.integer("length", length, 1, checks.MAX_SLOT_LENGTH)
        self.size = checks.integer("size", size, 1, checks.MAX_COLUMNS)
        self.seed = seed
        self._native: Any = None

    @staticmethod
    def generate(kind: str, length: int, size: int, seed: int = 0) -> Codebook:
        """Derive a "dft", "sphere", "unit-modulus" or "msk" codebook from `seed`."""
        kind = checks.choice("codebook", kind, (*KINDS, MSK))
        seed = checks.integer("seed", seed, 0, checks.MAX_SEED)
        maker = {"dft": DftCodebook, MSK: _MskCodebook}.get(kind, _RandomCodebook)
        return maker(kind, length, size, seed)

    @staticmethod
    def from_matrix(pilots: ArrayLike) -> Codebook:
        """Take any complex (length, size) matrix; its columns keep their norms."""
        return _GivenCodebook(checks.complex_array("pilots", pilots, 2))

    def columns(self, indices: ArrayLike) -> np.ndarray:
        """The chosen columns, as (length, number of indices)."""
        chosen = np.asarray(indices).ravel()
        if chosen.size and (
            chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= self.size
        ):
            raise ValueError(f"column indices must be integers from 0 to {self.size - 1}")
        return self._columns(chosen.astype(np.int64))

    def matrix(self) -> np.ndarray:
        """All columns, as (length, size)."""
        self._check_fits(16, "take the columns that you need with columns()")
        matrix = np.empty((self.length, self.size), dtype=complex)
        for block in self.blocks():
            matrix[:, block] = self._columns(block)
        return matrix

    def blocks(self, indices: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Cut `indices` (by default all columns) into pieces that are cheap to hold."""
        chosen = np.arange(self.size) if indices is None else indices
        step = _BLOCK_ENTRIES // self.length
        return (chosen[start : start + step] for start in range(0, len(chosen), step))

    @functools.cached_property
    def column_powers(self) -> np.ndarray:
        """The mean power a symbol of each column: 1 unless the matrix was given."""
        return np.broadcast_to(1.0, (self.size,))

    @functools.cached_property
    def largest_entry(self) -> float:
        """The largest magnitude of any symbol."""
        if self.kind in CONSTANT_ENVELOPE:
            return 1.0
        return max(float(abs(self._columns(block)).max()) for block in self.blocks())

    @functools.cached_property
    def unit_columns(self) -> np.ndarray:
        """All columns at unit power, as complex64 rows: what the NumPy back end multiplies."""
        rows = np.empty((self.size, self.length), dtype=np.complex64)
        for block in self.blocks():
            rows[block] = (self._columns(block) / np.sqrt(self.column_powers[block])).T
        return rows

    def native(self) -> Any:
        """The same codebook as a C++ object."""
        backend.resolve("native")
        with _native_lock:
            if self._native is None:
                self._native = self._build_native(backend.native_core())
        return self._native

    def _build_native(self, core: Any) -> Any:
        return core.dense_codebook(
            self.length,
            self.size,
            lambda start, count: self._columns(np.arange(start, start + count)).T,
        )

    @abstractmethod
    def _columns(self, indices: np.ndarray) -> np.ndarray: ...

    def _check_fits(self, entry_bytes: int, mend: str) -> None:
        what = f"a {self.length} x {self.size} {self.kind} codebook"
        checks.fits_in_memory(what, entry_bytes * self.length * self.size, mend)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Codebook) or repr(self) != repr(other):
            return False
        return self.seed is not None or np.array_equal(self.matrix(), other.matrix())

    def __hash__(self) -> int:
        return hash(repr(self))

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes rebuild the caches and the C++ object.
        if self.seed is None:
            return Codebook.from_matrix, (self.matrix(),)
        return Codebook.generate, (self.kind, self.length, self.size, self.seed)

    def __repr__(self) -> str:
        return f"Codebook({self.kind!r}, length={self.length}, size={self.size}, seed={self.seed})"


class DftCodebook(Codebook):
    """Column k is `mask * exp(2 pi j rows k / period)`: FFTs stand in for the matrix."""

    def __init__(self, kind: str, length: int, size: int, seed: int) -> None:
        super().__init__(kind, length, size, seed)
        self.period = max(self.size, self.length)  # there must be `length` distinct rows
        self.rows = self._draw_rows(seed)
        # The mask keeps column 0 from being a DC tone.
        self.mask = stream.phasors(stream.words(seed, stream.Purpose.DFT_MASK, range(self.length)))

    def _draw_rows(self, seed: int) -> np.ndarray:
        """Shuffle the head of 0 .. period - 1, until no two columns are parallel."""
        for attempt in range(1 << 20):
            positions = attempt * self.length + np.arange(self.length)
            words = stream.words(seed, stream.Purpose.DFT_ROWS, positions)
            rows = stream.shuffled_head(words, self.period)
            if self.length == 1 or np.gcd.reduce(rows - rows[0], initial=self.period) == 1:
                break
        return rows

    def _columns(self, indices: np.ndarray) -> np.ndarray:
        turns = np.outer(self.rows, indices) % self.period
        # Looking phases up is faster if they are few, or fewer than the entries.
        if self.period <= max(turns.size, _SMALL_TABLE):
            return self.mask[:, None] * self._all_phases[turns]
        return self.mask[:, None] * self._phases(turns)

    @functools.cached_property
    def _all_phases(self) -> np.ndarray:
        return self._phases(np.arange(self.period))

    def _phases(self, turns: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi / self.period * turns)

    def _build_native(self, core: Any) -> Any:
        return core.dft_codebook(self.rows, self.mask, self.size)


class _RandomCodebook(Codebook):
    def __init__(self, kind: str, length: int, size: int, seed: int) -> None:
        super().__init__(kind, length, size, seed)
        self._check_fits(_STORED_BYTES, "use the dft codebook, which needs no storage")

    def _columns(self, indices: np.ndarray) -> np.ndarray:
        assert self.seed is not None
        positions = indices[:, None] * self.length + np.arange(self.length)
        words = stream.words(self.seed, stream.Purpose.DENSE_ENTRIES, positions)
        rows = stream.phasors(words)
        if self.kind == "sphere":
            # Exponential energies and uniform phases make a complex Gaussian vector.
            energies = -np.log(((words >> np.uint64(32)) + 0.5) / 2.0**32)
            rows *= np.sqrt(energies / energies.mean(axis=1, keepdims=True))
        return rows.T


class _MskCodebook(_RandomCodebook):
    """Each column is what an FSK chip makes of random bits, half of them ones."""

    def __init__(self, kind: str, length: int, size: int, seed: int) -> None:
        super().__init__(kind, length, size, seed)
        if self.length % 2:
            raise ValueError(f"an msk codebook must have an even length, not {self.length}")

    def _columns(self, indices: np.ndarray) -> np.ndarray:
        assert self.seed is not None
        count = -(-self.length // 64)
        positions = indices[:, None] * count + np.arange(count)
        words = stream.words(self.seed, stream.Purpose.DENSE_ENTRIES, positions)
        bits = np.unpackbits(words.astype(">u8").view(np.uint8), axis=1)[:, : self.length]
        return gmsk.symbols_of(gmsk.balanced(bits)).T


class _GivenCodebook(Codebook):
    def __init__(self, pilots: np.ndarray) -> None:
        checks.integer("the number of rows of pilots", len(pilots), 1, checks.MAX_SLOT_LENGTH)
        checks.integer("the number of columns of pilots", pilots.shape[1], 1, checks.MAX_COLUMNS)
        super().__init__("matrix", len(pilots), pilots.shape[1], None)
        self._check_fits(pilots.itemsize + _STORED_BYTES, "use fewer or shorter pilots")
        self._pilots = pilots.copy()
        usable = (self.column_powers > 1e-60) & (self.column_powers < 1e60)
        if not usable.all():
            column = int(np.argmin(usable))
            raise ValueError(
                f"column {column} of pilots has power {self.column_powers[column]:g}: "
                "remove columns of zeros, and scale the others toward unit power"
            )

    @functools.cached_property
    def column_powers(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            powers = [np.mean(abs(self._columns(block)) ** 2, axis=0) for block in self.blocks()]
        return np.concatenate(powers)

    def _columns(self, indices: np.ndarray) -> np.ndarray:
        return self._pilots[:, indices].astype(complex, copy=False)
