"""The mistakes that may lie in how a recording's bytes were read."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from massiveura.arrays.sources import MemoryBytes
from massiveura.recordings.diagnosis import channels, sample_types
from massiveura.recordings.diagnosis.hints import Mend, Suspect
from massiveura.recordings.diagnosis.pieces import LoudestPiece, Piece, tamed
from massiveura.recordings.diagnosis.suspects import Survey
from massiveura.recordings.opening import read_files
from massiveura.recordings.raw import is_interleaved, packed_track, raw_datatype
from massiveura.recordings.recording import Recording
from massiveura.recordings.tracks import Packing, Reading

_PIECES_SEARCHED = 4  # chosen: for the loudest, once the samples are read in another way

# Where I and Q lie apart, as MATLAB's fwrite leaves real(x) and imag(x).
_SPLIT_LAYOUTS = ("iq,antennas,time", "antennas,iq,time", "time,iq,antennas")


@dataclass(frozen=True)
class Rereader:
    """Reads `recording` in other ways, near the `piece` that was kept of it."""

    recording: Recording
    piece: Piece

    def likely(self, given: Survey, is_decoding: bool) -> list[Survey]:
        """The readings that the samples point to. Some of them do not stop all decoding."""
        found = [self._reread(given, mend, change) for mend, change in self._other_types()]
        base = next(filter(None, found), (given, {}))
        is_several = len(self.recording.tracks) > 1
        if is_several and base[0].may_hold_signal and base[0].is_unrelated_at_any_lag:
            found.append(self._reread(base[0], _CONSECUTIVE, {**base[1], **_IN_A_ROW}))
        if not is_decoding:
            in_one = found[-1] if is_several and found else base
            found += self._other_orders(*base)
            found += self._other_counts(*in_one) if in_one else []
        return [survey for survey, _ in filter(None, found)]

    def unlikely(self, given: Survey) -> Iterator[Suspect]:
        """The readings that nothing but a trial can tell."""
        if self._is_one_packed_file:
            for layout in _SPLIT_LAYOUTS[: 1 if self.recording.antennas == 1 else None]:
                mend = _file_mend("I and Q are stored apart", "layout", layout)
                if reread := self._reread(given, mend, {"layout": layout}):
                    yield reread[0].suspect

    @property
    def _is_one_packed_file(self) -> bool:
        tracks = self.recording.tracks
        return len(tracks) == 1 and bool(tracks[0].packing) and not self.recording.is_live

    def _other_types(self) -> Iterator[tuple[Mend, dict[str, Any]]]:
        if (packing := self.recording.tracks[0].packing) is None or packing.datatype.is_narrow:
            return
        source = self._piece_bytes() if self.recording.is_live else packing.source
        kinds = sample_types.likely_datatypes(sample_types.excerpt(source))
        for kind in kinds[:2] if packing.datatype not in kinds else []:
            cause = f"the samples are {kind.short_name}, not {packing.datatype.short_name}"
            yield _file_mend(cause, "datatype", kind.short_name), {"datatype": kind.name}

    def _other_orders(self, base: Survey, changes: dict[str, Any]) -> list[Reread | None]:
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
            mend = _file_mend(cause, "layout", "antennas-first")
        else:
            change = {"layout": "time-first"}
            mend = _file_mend("the antennas are interleaved", "layout", "time-first")
        reread = self._reread(base, mend, {**changes, **change})
        return [reread] if reread and reread[0].has_related_antennas else []

    def _other_counts(self, base: Survey, changes: dict[str, Any]) -> Iterator[Reread | None]:
        if len(self.recording.tracks) > 1 and not changes.get("consecutive"):
            return
        given = base.suspect.samples.shape[1]
        for count in channels.antenna_counts(base.suspect.samples):
            held = "1 antenna" if count == 1 else f"{count} interleaved antennas"
            cause = f"{self.recording.names[0]} holds {held}, not {given}"
            mend = _file_mend(cause, "antennas", count)
            yield self._reread(base, mend, {**changes, "antennas": count})

    def _reread(self, base: Survey, mend: Mend, changes: dict[str, Any]) -> Reread | None:
        """Return the survey of what `changes` give, unless the files cannot be read so."""
        setup = base.suspect.setup
        with ExitStack() as stack:
            try:
                recording = self._reopened(replace(self.recording.reading, **changes), stack)
                keeper = LoudestPiece(recording.antennas, setup.frame_samples)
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
        return Survey(Suspect(tamed(piece.samples), setup, (*base.suspect.mends, mend))), changes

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

    def _piece_bytes(self) -> MemoryBytes:
        """The bytes that a pipe gave for the piece, from the start of a word."""
        track = self.recording.tracks[0]
        assert track.packing is not None
        kind = track.packing.datatype
        data, _ = kind.pack(self.piece.samples[:, : track.channels])
        skipped = self.piece.start * track.channels * kind.size
        return MemoryBytes(data[-skipped % sample_types.WORD_BYTES :])


Reread = tuple[Survey, dict[str, Any]]  # with the changes to the reading that gave it


def _file_mend(cause: str, name: str, value: object) -> Mend:
    return Mend(cause, f"--{name} {value}", f"{name}={value!r}")


_IN_A_ROW = {"consecutive": True, "antennas": None}
_CONSECUTIVE = Mend(
    "the files have no signal in common, so they seem consecutive in time and not antennas",
    "--consecutive",
    "consecutive=True",
)
