"""From file names to one recording."""

from __future__ import annotations

import errno
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from massiveura import checks, files
from massiveura.arrays import is_array_file, open_array
from massiveura.recordings import sigmf_tracks
from massiveura.recordings.array_track import array_track
from massiveura.recordings.folders import DiskFolder, open_archive
from massiveura.recordings.raw import raw_track
from massiveura.recordings.recording import Recording, Track
from massiveura.recordings.sigmf_metadata import ARCHIVE, COLLECTION, DATA, META

_ARCHIVES = (ARCHIVE, ".tar", ".tgz", ".zip", ".gz", ".xz", ".bz2")


@contextmanager
def open_recording(
    paths: files.PathLike | Sequence[files.PathLike],
    antennas: int | None = None,
    datatype: str | None = None,
    variable: str | None = None,
    layout: str | None = None,
    frame_length: int = 0,
) -> Iterator[Recording]:
    """Open SigMF, raw, .npy or .mat files as the antennas of one array.

    Args:
        paths: One file, or one for each antenna, which are put in natural order.
        antennas: Needed for one raw file, and checked against any other.
        datatype: Of raw files: by default the type that the suffix names, or cf32.
        variable: Of a .mat file that holds several complex arrays.
        layout: Of a matrix, "time-first" or "antennas-first".
        frame_length: If given, a matrix with two axes this long is refused as ambiguous.
            Otherwise its longer axis is time.
    """
    if antennas is not None:
        checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    located = sorted((_locate(Path(path), antennas) for path in given), key=_natural_order)
    if not located:
        raise ValueError("paths must name at least one file")
    sources = _without_repeats(located)
    # Several files hold one antenna each, unless they say otherwise themselves.
    in_each = antennas if len(sources) == 1 else None

    with ExitStack() as stack:
        tracks: list[Track] = []
        for path in sources:
            if _ends(path, META, COLLECTION, *_ARCHIVES):
                tracks += _sigmf_tracks(path, stack)
            elif is_array_file(path):
                array = stack.enter_context(open_array(path, variable))
                tracks.append(array_track(str(path), array, in_each, layout, frame_length))
            else:
                tracks.append(raw_track(path, in_each if len(sources) == 1 else 1, datatype))
        if datatype is not None and not any(track.is_raw for track in tracks):
            warnings.warn(f"{sources[0]} states its own type: ignoring --datatype", stacklevel=3)
        _check_antennas(tracks, antennas, is_one_source=len(sources) == 1)
        yield Recording(tracks)


def _ends(path: Path, *suffixes: str) -> bool:
    return path.name.lower().endswith(suffixes)


def _natural_order(path: object) -> list[str | int]:
    """Sort rx2 before rx10."""
    pieces = re.split(r"([0-9]+)", str(path).lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _locate(path: Path, antennas: int | None) -> Path:
    """Return the file that describes `path`, which may be a SigMF dataset or base name."""
    folder = DiskFolder(path.parent)
    if _ends(path, DATA):
        if found := folder.find(path.name[: -len(DATA)] + META):
            return path.with_name(found)
        if path.exists() and antennas is None:
            raise ValueError(
                f"{path} has no {META} file beside it: give --antennas to read it as raw samples"
            )
    if not path.is_file():
        for suffix in (META, COLLECTION, ARCHIVE):
            if found := folder.find(path.name + suffix):
                return path.parent / found
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    return path


def _without_repeats(paths: list[Path]) -> list[Path]:
    """Drop what a wildcard names twice: both files of a pair, or the members of a collection."""
    members = {
        (path.parent / name).absolute()
        for path in paths
        if _ends(path, COLLECTION)
        for name in sigmf_tracks.collection_members(DiskFolder(path.parent), path.name)
    }
    unique = {path.absolute(): path for path in paths}
    return [path for place, path in unique.items() if place not in members]


def _sigmf_tracks(path: Path, stack: ExitStack) -> list[Track]:
    folder = open_archive(path, stack) if _ends(path, *_ARCHIVES) else DiskFolder(path.parent)
    if _ends(path, META):
        names = [path.name]
    elif _ends(path, COLLECTION):
        names = sigmf_tracks.collection_members(folder, path.name)
    elif members := sigmf_tracks.archived_collection(folder, path):
        names = members
    else:
        names = sorted(sigmf_tracks.files_ending(folder, META), key=_natural_order)
    if not names:
        if sigmf_tracks.files_ending(folder, DATA):
            raise ValueError(
                f"{path} is cut off before its {META} file: unpack its {DATA} file, and decode "
                "that with --antennas and --datatype"
            )
        raise ValueError(f"{path} holds no {META} file: it is cut off, or no SigMF archive")
    return [sigmf_tracks.recording_track(folder, name) for name in names]


def _check_antennas(tracks: list[Track], antennas: int | None, is_one_source: bool) -> None:
    total = sum(track.channels for track in tracks)
    if antennas not in (None, total):
        holder = f"{tracks[0].name} holds" if len(tracks) == 1 else f"the {len(tracks)} files hold"
        raise ValueError(
            f"{holder} {total} antennas, not {antennas}: correct --antennas, or leave it out"
        )
    if antennas is None and not is_one_source and total > len(tracks):
        raise ValueError(
            f"several files with several channels are an ambiguous layout: decode them one at a "
            f"time, or give --antennas {total} if they are parts of one array"
        )
