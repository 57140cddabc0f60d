"""The mistakes that may lie in how a recording's bytes were read."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from massiveura.arrays.sources import MemoryBytes
from massiveura.diagnosis import channels
from massiveura.diagnosis.hints import Mend, Suspect
from massiveura.diagnosis.pieces import LoudestPiece, Piece, tamed
from massiveura.diagnosis.suspects import Symptoms
from massiveura.recordings import sample_types
from massiveura.recordings.opening import read_files
from massiveura.recordings.raw import is_interleaved, packed_track, raw_datatype
from massiveura.recordings.recording import Recording
from massiveura.recordings.tracks import Packing, Reading

_PIECES_SEARCHED = 4  # chosen: for the loudest, once the samples are read in another way
_TYPED_VALUES = 1 << 16  # chosen: more than the excerpt that a sample type is judged on
_IMPROPER = 0.05  # derived: three times what 128 symbols of a proper signal give

# Where I and Q lie apart, as MATLAB's fwrite leaves real(x) and imag(x).
_SPLIT_LAYOUTS = ("iq,antennas,time", "antennas,iq,time", "time,iq,antennas")


@dataclass(frozen=True)
class Rereader:
    """Reads `recording` in other ways, near the `piece` that was kept of it."""

    recording: Recording
    piece: Piece

    def likely(self, given: Symptoms, is_decoding: bool) -> list[Symptoms]:
        """The readings that the samples point to. Some of them do not stop all decoding."""
        types = [self._reread(given, mend, change) for mend, change in self._other_types()]
        base, changes = next(filter(None, types), (given, {}))
        found: list[Reread | None] = []
        if not is_decoding:
            found += self._split_layouts(base, changes)
            found += self._other_orders(base, changes)
            found += self._other_counts(base, changes)
        if len(self.recording.tracks) > 1 and base.may_hold_signal and base.is_unrelated_at_any_lag:
            found.append(self._reread(base, _CONSECUTIVE, {**changes, **_IN_A_ROW}))
        return [survey for survey, _ in filter(None, found + types)]

    def _split_layouts(self, base: Symptoms, changes: dict[str, Any]) -> list[Reread | None]:
        """The layouts that keep I and Q apart, if they make the phases uniform."""
        if not (self._is_one_packed_file and base.impropriety > _IMPROPER):
            return []
        rereads = (
            self._reread(
                base,
                Mend.setting("I and Q are stored apart", "layout", layout),
                {**changes, "layout": layout},
            )
            for layout in _SPLIT_LAYOUTS
        )
        return [each for each in rereads if each and each[0].impropriety < _IMPROPER]

    @property
    def _is_one_packed_file(self) -> bool:
        tracks = self.recording.tracks
        return len(tracks) == 1 and bool(tracks[0].packing) and not self.recording.is_live

    def _other_types(self) -> Iterator[tuple[Mend, dict[str, Any]]]:
        if (packing := self.recording.tracks[0].packing) is None or packing.datatype.is_narrow:
            return
        source = self._thinned_bytes(packing) if self.recording.is_live else packing.source
        kinds = sample_types.likely_datatypes(sample_types.excerpt(source))
        for kind in kinds[:2] if packing.datatype not in kinds else []:
            cause = f"the samples are {kind.short_name}, not {packing.datatype.short_name}"
            yield Mend.setting(cause, "datatype", kind.short_name), {"datatype": kind.name}

    def _other_orders(self, base: Symptoms, changes: dict[str, Any]) -> list[Reread | None]:
        """Antennas that are stored in the other order show it by being related only then."""
        reading, antennas = self.recording.reading, self.recording.antennas
        if not base.may_hold_signal:
            return []
        if reading.consecutive and len(self.recording.paths) > 1:
            mend = Mend("the files are antennas", "--consecutive left out", "consecutive=False")
            change: dict[str, Any] = {"consecutive": False, "antennas": None}
        elif not self._is_one_packed_file or antennas == 1:
            return []
        elif is_interleaved(reading.layout, antennas):
            change = {"layout": "antennas-first"}
            cause = "the antennas are stored one after another, as UHD's rx_to_file.py does"
            mend = Mend.setting(cause, "layout", "antennas-first")
        else:
            change = {"layout": "time-first"}
            mend = Mend.setting("the antennas are interleaved", "layout", "time-first")
        reread = self._reread(base, mend, {**changes, **change})
        return [reread] if reread and reread[0].has_related_antennas else []

    def _other_counts(self, base: Symptoms, changes: dict[str, Any]) -> Iterator[Reread | None]:
        """Several files that each interleave antennas are parts of one array, or consecutive."""
        tracks = self.recording.tracks
        given = tracks[0].channels
        for count in channels.antenna_counts(base.suspect.samples[:, :given]):
            held = "1 antenna" if count == 1 else f"{count} interleaved antennas"
            cause = f"{tracks[0].name} holds {held}, not {given}"
            total = count * len(tracks)
            mend = Mend.setting(cause, "antennas", total)
            reread = self._reread(base, mend, {**changes, "antennas": total})
            if len(tracks) == 1 or (reread and channels.are_in_step(reread[0].related)):
                yield reread
                continue
            mend = Mend(
                f"{cause}, and the files seem consecutive in time",
                f"--antennas {count} --consecutive",
                f"antennas={count} and consecutive=True",
            )
            yield self._reread(base, mend, {**changes, **_IN_A_ROW, "antennas": count})

    def _reread(self, base: Symptoms, mend: Mend, changes: dict[str, Any]) -> Reread | None:
        """Return the survey of what `changes` give, unless the files cannot be read so."""
        config = base.suspect.config
        with ExitStack() as stack:
            try:
                recording = self._reopened(replace(self.recording.reading, **changes), stack)
                keeper = LoudestPiece(recording.antennas, config.frame_samples)
                reach = _PIECES_SEARCHED * keeper.length
                middle = (self.piece.start + len(self.piece.samples) / 2) / self.recording.length
                start = min(int(middle * recording.length) - reach // 2, recording.length - reach)
                for _, samples in recording.blocks(max(start, 0)):
                    keeper.observe(samples)
                    if keeper.seen >= reach:
                        break
            except ValueError:
                return None
        if (piece := keeper.take()) is None:
            return None
        return Symptoms(Suspect(tamed(piece.samples), config, (*base.suspect.mends, mend))), changes

    def _reopened(self, reading: Reading, stack: ExitStack) -> Recording:
        if not self.recording.is_live:
            # What is amiss with a wrong guess is no news to the user.
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            return stack.enter_context(read_files(self.recording.paths, reading))
        track = self.recording.tracks[0]
        if len(self.recording.tracks) > 1 or track.packing is None:
            raise ValueError("several pipes cannot be read again")
        kind = raw_datatype(track.name, reading) if reading.datatype else track.packing.datatype
        antennas, data = reading.antennas or track.channels, self._piece_bytes().data
        whole = MemoryBytes(data[: len(data) - len(data) % (antennas * kind.size)])
        return Recording([packed_track(track.name, Packing(whole, kind), antennas, None)])

    def _thinned_bytes(self, packing: Packing) -> MemoryBytes:
        """Whole words from all over a pipe's piece. Packing it all would double the memory used."""
        run, count = sample_types.WORD_BYTES, self.recording.tracks[0].channels
        samples = self.piece.samples[-self.piece.start % run :, :count]
        runs = samples[: len(samples) // run * run].reshape(-1, run, count)
        data, _ = packing.datatype.pack(runs[:: max(runs.size // _TYPED_VALUES, 1)])
        return MemoryBytes(data)

    def _piece_bytes(self) -> MemoryBytes:
        """The bytes that a pipe gave for the piece, from the start of a word."""
        track = self.recording.tracks[0]
        assert track.packing is not None
        kind = track.packing.datatype
        data, _ = kind.pack(self.piece.samples[:, : track.channels])
        skipped = self.piece.start * track.channels * kind.size
        return MemoryBytes(data[-skipped % sample_types.WORD_BYTES :])


Reread = tuple[Symptoms, dict[str, Any]]  # with the changes to the reading that gave it


_IN_A_ROW = {"consecutive": True, "antennas": None}
_CONSECUTIVE = Mend(
    "the files have no signal in common, so they seem consecutive in time and not antennas",
    "--consecutive",
    "consecutive=True",
)
