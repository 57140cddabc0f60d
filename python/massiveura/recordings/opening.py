"""From file names to one recording."""

from __future__ import annotations

import errno
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from massiveura import checks, files
from massiveura.arrays import is_array_file, open_arrays
from massiveura.arrays.compression import as_stored, inner_name, open_bytes
from massiveura.arrays.sources import ByteSource, JoinedBytes
from massiveura.recordings import kraken, sigmf_tracks
from massiveura.recordings.array_track import array_track
from massiveura.recordings.file_meta import HEADER_SUFFIX, file_meta_track, is_file_meta
from massiveura.recordings.folders import DiskFolder, Folder, is_archive, open_archive
from massiveura.recordings.joining import Part, follow_each_other, one_after_another
from massiveura.recordings.kraken_server import server_url
from massiveura.recordings.layouts import parse_layout
from massiveura.recordings.names import parse_name, with_name
from massiveura.recordings.pipes import STANDARD_INPUT, LiveRecording, is_pipe
from massiveura.recordings.raw import HEAD_BYTES, raw_datatype, raw_track
from massiveura.recordings.recording import Recording
from massiveura.recordings.sigmf_metadata import ARCHIVE, COLLECTION, DATA, META
from massiveura.recordings.tracks import Reading
from massiveura.recordings.wav import is_wav, wav_track

_ARCHIVES = (ARCHIVE, ".tar", ".tgz", ".zip")


@contextmanager
def open_recording(
    paths: files.PathLike | Sequence[files.PathLike],
    antennas: int | None = None,
    datatype: str | None = None,
    variable: str | None = None,
    layout: str | None = None,
    frame_length: int = 0,
    *,
    sample_rate: float | None = None,
    consecutive: bool | None = None,
    swap_iq: bool = False,
    skew: Sequence[int] = (),
) -> Iterator[Recording]:
    """Open SigMF, raw, WAV, File Meta Sink, .iqf, .npy, .npz or .mat files, or pipes, as one array.

    They may be compressed. An argument overrules what the files say, and that what their names do.

    Args:
        paths: One file, or one for each antenna, which are put in natural order. "-" is standard
            input, and "kraken://HOST[:PORT]" a KrakenSDR's server.
        antennas: Of all the files together. One raw file needs it; a pipe has 1 by default.
        datatype: Of raw samples: by default the type that the suffix names, or cf32.
        variable: The array of a .mat or .npz file, or a list with commas, one for each antenna.
        layout: "time-first", "antennas-first", or the axes by name, as in "antennas,time,iq".
        frame_length: If given, a matrix with two axes this long is refused as ambiguous.
            Otherwise its longer axis is time.
        sample_rate: By which time stamps are turned into lost samples.
        consecutive: Whether the files follow each other in time, each with all the antennas. By
            default they do if their metadata says so.
        swap_iq: Exchange I and Q.
        skew: For each antenna, how many samples later its channel has the same instant.
    """
    if antennas is not None:
        checks.antennas(antennas)
    if layout is not None:
        parse_layout(layout)
    rate = checks.optional_positive("sample_rate", sample_rate)
    lags = tuple(checks.integer("skew", lag, -checks.MAX_SEED, checks.MAX_SEED) for lag in skew)
    reading = Reading(
        antennas, datatype, variable, layout, frame_length, rate, consecutive, swap_iq, lags
    )
    with read_files([paths] if isinstance(paths, str | os.PathLike) else paths, reading) as opened:
        yield opened


@contextmanager
def read_files(paths: Sequence[files.PathLike], reading: Reading) -> Iterator[Recording]:
    """`open_recording`, with its arguments as one object."""
    listed = [path for given in paths for path in _kraken_files(given) or [given]]
    located = _without_repeats([_locate(path, reading.antennas) for path in listed])
    if not located:
        raise ValueError("paths must name at least one file")
    # A wildcard puts 10 before 2. Other names of consecutive files are in the order meant.
    if not reading.consecutive or len({re.sub("[0-9]+", "", str(path)) for path in located}) == 1:
        located.sort(key=_natural_order)
    with ExitStack() as stack:
        recording: Recording
        if any(map(is_pipe, located)):
            recording = stack.enter_context(LiveRecording(located, reading))
        else:
            recording = Recording(_tracks(located, reading, stack), reading, located)
        _check_antennas(recording)
        if reading.variable and all(track.packing for track in recording.tracks):
            warnings.warn(f"{located[0]} holds no variables for `variable` to choose", stacklevel=3)
        yield recording


def _tracks(paths: Sequence[Path], reading: Reading, stack: ExitStack) -> Part:
    if reading.consecutive is not False and all(kraken.is_kraken(_head(path)) for path in paths):
        return [kraken.kraken_track([(str(path), open_bytes(path)) for path in paths])]
    are_raw = len(paths) > 1 and all(_is_raw(path) for path in paths)
    if are_raw and not reading.consecutive:
        each, spare = divmod(reading.antennas or len(paths), len(paths))
        in_each = replace(reading, antennas=1 if spare else each)
        return [
            with_name(raw_track(str(path), open_bytes(path), in_each), path, reading)
            for path in paths
        ]
    starts = {parse_name(path).description.start_time for path in paths}
    if are_raw and len(starts - {None}) < len(paths):
        # As bytes, since a file may have been split in the middle of a sample.
        datatype = raw_datatype(str(paths[0]), reading).name
        in_each = replace(reading, antennas=reading.antennas or 1, datatype=datatype)
        joined = JoinedBytes([open_bytes(path) for path in paths])
        return [
            with_name(raw_track(f"{paths[0]} to {paths[-1]}", joined, in_each), paths[0], reading)
        ]
    is_alone = len(paths) == 1 or bool(reading.consecutive)
    parts: list[Part] = [
        [with_name(track, path, reading) for track in part]
        for path in paths
        for part in _parts(path, reading, is_alone, stack)
    ]
    total = sum(track.channels for part in parts for track in part)
    is_unsaid = reading.consecutive is None and reading.antennas != total
    if len(parts) > 1 and (reading.consecutive or (is_unsaid and follow_each_other(parts))):
        return one_after_another(parts, reading.sample_rate)
    tracks = [track for part in parts for track in part]
    if reading.antennas is None and len(parts) > 1 and total > len(tracks):
        raise ValueError(
            f"{tracks[0].name} and {tracks[-1].name} hold several channels, an ambiguous layout: "
            f"decode them one at a time, or give `antennas={total}` if they are parts of one "
            "array, or `consecutive` if they follow each other in time"
        )
    return tracks


def _parts(path: Path, reading: Reading, is_alone: bool, stack: ExitStack) -> list[Part]:
    """Open one file. Unless it `is_alone`, it holds one antenna, or as many as it says."""
    shared = replace(reading, antennas=None)
    in_each = reading if is_alone else shared
    if _is_sigmf(path):
        folder, names = _sigmf_recordings(path, stack)
        in_each = in_each if len(names) == 1 else shared
        tracks = [sigmf_tracks.recording_track(folder, name, in_each) for name in names]
        is_series = len(tracks) > 1 and follow_each_other([[track] for track in tracks])
        return [[track] for track in tracks] if is_series else [tracks]
    if is_array_file(path):
        arrays = stack.enter_context(open_arrays(path, reading.variable, reading.frame_length))
        in_each = in_each if len(arrays) == 1 or reading.consecutive else shared
        labels = [f"{path} ({key})" if len(arrays) > 1 else str(path) for key in arrays]
        return [[array_track(*each, in_each)] for each in zip(labels, arrays.values(), strict=True)]
    name, source = str(path), open_bytes(path)
    if kraken.is_kraken(_head(path)) or (_ends(path, kraken.SUFFIX) and not reading.datatype):
        return [[kraken.kraken_track([(name, source)])]]
    if is_wav(_head(path)):
        return [[wav_track(name, source, in_each)]]
    if headers := _file_meta_headers(path, source):
        return [[file_meta_track(name, source, headers, in_each)]]
    return [[raw_track(name, source, reading if is_alone else replace(reading, antennas=1))]]


def _file_meta_headers(path: Path, source: ByteSource) -> ByteSource | None:
    detached = as_stored(path.with_name(inner_name(path.name) + HEADER_SUFFIX))
    candidates = [source, *([open_bytes(detached)] if detached and detached.is_file() else [])]
    return next((each for each in candidates if is_file_meta(each.read(0, HEAD_BYTES))), None)


def _is_raw(path: Path) -> bool:
    if _is_sigmf(path) or is_array_file(path) or _ends(path, kraken.SUFFIX):
        return False
    head = _head(path)
    return not (
        is_wav(head) or kraken.is_kraken(head) or _file_meta_headers(path, open_bytes(path))
    )


def _is_sigmf(path: Path) -> bool:
    is_packed = not _ends(path, ".npz") and is_archive(_head(path))
    return is_packed or _ends(path, META, COLLECTION, *_ARCHIVES)


def _head(path: Path) -> bytes:
    return open_bytes(path).read(0, HEAD_BYTES)


def _ends(path: Path, *suffixes: str) -> bool:
    return inner_name(path.name).lower().endswith(suffixes)


def _kraken_files(folder: files.PathLike) -> list[files.PathLike]:
    """Its recorder writes a file for each frame."""
    entries = Path(folder).iterdir() if os.fspath(folder) != "-" and Path(folder).is_dir() else ()
    return [path for path in entries if _ends(path, kraken.SUFFIX) and path.name[0] != "."]


def _natural_order(path: object) -> list[str | int]:
    """Sort rx2 before rx10."""
    pieces = re.split(r"([0-9]+)", str(path).lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _locate(given: files.PathLike, antennas: int | None) -> Path:
    """Return the file to open for a SigMF dataset or base name, or for detached headers."""
    path = Path(given)
    if server_url(path):
        return path
    if path == STANDARD_INPUT:
        return path if os.fspath(given) == "-" else path.absolute()
    if path.suffix == HEADER_SUFFIX and path.with_suffix("").is_file():
        return path.with_suffix("")
    folder = DiskFolder(path.parent)
    if _ends(path, DATA):
        if found := folder.find(inner_name(path.name)[: -len(DATA)] + META):
            return path.with_name(found)
        if path.exists() and antennas is None:
            raise ValueError(
                f"{path} has no {META} file beside it: give `antennas` to read it as raw samples"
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


def _sigmf_recordings(path: Path, stack: ExitStack) -> tuple[Folder, list[str]]:
    folder = DiskFolder(path.parent) if _ends(path, META, COLLECTION) else open_archive(path, stack)
    if _ends(path, META):
        names = [path.name]
    elif _ends(path, COLLECTION):
        names = sigmf_tracks.collection_members(folder, path.name)
    elif collections := sigmf_tracks.files_ending(folder, COLLECTION):
        if len(collections) > 1:
            raise ValueError(f"{path} holds several collections: unpack it and name one")
        names = sigmf_tracks.collection_members(folder, collections[0])
    else:
        names = sorted(sigmf_tracks.files_ending(folder, META), key=_natural_order)
    if not names:
        if sigmf_tracks.files_ending(folder, DATA):
            raise ValueError(
                f"{path} is cut off before its {META} file: unpack its {DATA} file, and decode "
                "that with `antennas` and `datatype`"
            )
        raise ValueError(f"{path} holds no {META} file: it is cut off, or no SigMF archive")
    return folder, names


def _check_antennas(recording: Recording) -> None:
    names, given = recording.names, recording.reading.antennas
    if given not in (None, recording.antennas):
        holder = f"{names[0]} holds" if len(names) == 1 else f"the {len(names)} files hold"
        raise ValueError(
            f"{holder} {recording.antennas} antennas, not {given}: correct `antennas`, or leave it "
            "out" + ", or give `consecutive` if they follow each other in time" * (len(names) > 1)
        )
