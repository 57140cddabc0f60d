"""SigMF recordings, collections and archives, as tracks.

The `sigmf` package holds the metadata. The samples are read here, because its
reader ignores gaps, fails on a cut-off file and unpacks a compressed archive into memory.
"""

from __future__ import annotations

import itertools
import posixpath
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from massiveura import checks
from massiveura.arrays.compression import inner_name
from massiveura.arrays.sources import ByteSource, JoinedBytes, Window
from massiveura.recordings.folders import Folder
from massiveura.recordings.raw import Seam, overruled, packed_track
from massiveura.recordings.sigmf_metadata import DATA, META, Metadata, parse_json
from massiveura.recordings.time_stamps import Stamp, lost_by_clock, resolution_of
from massiveura.recordings.tracks import Packing, Reading, Track

_RETUNED_HERTZ = 10.0  # chosen: radios report one frequency with differences of millihertz


def recording_track(folder: Folder, name: str, reading: Reading) -> Track:
    """Open the recording whose metadata is the file `name`."""
    metadata = Metadata(folder.text(name), folder.label(name))
    description = metadata.description(reading)
    kind, channels = overruled(metadata.where, reading, *metadata.samples(reading))
    data_name = _dataset_name(folder, name, metadata)
    label = folder.label(data_name)
    captures = metadata.captures or [{}]
    starts = [metadata.count(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise ValueError(f"{metadata.where}: captures must be in order of core:sample_start")
    # Sample indices should count from core:offset, but many recorders count from zero.
    offset = metadata.count(metadata.fields, "core:offset")
    origin = offset if starts[0] >= offset else 0
    indices = [start - origin for start in starts]

    stride = channels * kind.size
    samples = _without_headers(metadata, folder.open(data_name), indices, stride)
    gaps = _gaps(metadata, starts, description.sample_rate, reading.sample_rate)
    first = metadata.count(captures[0], "core:global_index", indices[0] + offset)
    lost = itertools.accumulate(gaps, initial=first - indices[0])
    seams = [Seam(index, index + count) for index, count in zip(indices, lost, strict=True)]
    track = packed_track(label, Packing(samples, kind), channels, reading.layout, seams)

    held, spare = divmod(samples.size, stride)
    if held < (promised := max(starts[-1], metadata.annotated_end()) - origin) and not spare:
        warnings.warn(
            f"{label} is cut off: it holds {held} samples, but its metadata describes {promised}",
            stacklevel=2,
        )
    measured = {start for start, gap in zip(starts[1:], gaps, strict=True) if gap}
    if places := sorted(set(metadata.annotated_losses()) - measured):
        warnings.warn(
            f"{metadata.where} notes lost samples at sample {places[0]} ({len(places)} in all), "
            "but not how many: later times may be early",
            stacklevel=2,
        )
    _note_retuning(metadata)
    return replace(track, description=description, sigmf=metadata.document)


def _note_retuning(metadata: Metadata) -> None:
    for (_, before), (start, after) in itertools.pairwise(metadata.frequencies()):
        if abs(after - before) > _RETUNED_HERTZ:
            warnings.warn(
                f"{metadata.where}: the radio was retuned by {after - before:+.10g} Hz at sample "
                f"{start}, and the receiver does not follow: a signal that stayed where it was "
                "needs another `frequency_offset` from there on",
                stacklevel=2,
            )
            return


def collection_members(folder: Folder, name: str) -> list[str]:
    """Return the metadata files of a collection, in its own order."""
    where = folder.label(name)
    streams = parse_json(folder.text(name), "collection", where)["collection"].get("core:streams")
    if not isinstance(streams, list) or not 0 < len(streams) <= checks.MAX_ANTENNAS:
        raise ValueError(f"{where}: core:streams must list the recordings, one for each antenna")
    members = [_stream_metadata(folder, name, stream) for stream in streams]
    if len(set(members)) < len(members):
        raise ValueError(f"{where}: core:streams lists a recording twice")
    return members


def files_ending(folder: Folder, suffix: str) -> list[str]:
    """Return the names that end in `suffix`, less the "._" companions that macOS adds."""
    names = [name for name in folder.names() if name.lower().endswith(suffix)]
    return [name for name in names if not posixpath.basename(name).startswith("._")]


def _stream_metadata(folder: Folder, collection: str, stream: Any) -> str:
    where = folder.label(collection)
    if isinstance(stream, list) and stream:  # older collections hold [name, hash]
        stream = stream[0]
    name = _below(stream.get("name") if isinstance(stream, dict) else stream, where)
    stem = name[: -len(META)] if name.lower().endswith(META) else name
    base = posixpath.dirname(collection)
    # An archive may keep each recording in a folder of its own name.
    for place in (stem, posixpath.join(stem, posixpath.basename(stem))):
        if found := folder.find(posixpath.join(base, place + META)):
            return found
    raise ValueError(f"{where} lists {checks.shown(stem)}, but its {META} file is missing")


def _dataset_name(folder: Folder, name: str, metadata: Metadata) -> str:
    if metadata.fields.get("core:metadata_only") is True:
        raise ValueError(f"{metadata.where} is metadata only (core:metadata_only): no samples")
    wanted = inner_name(name)[: -len(META)] + DATA
    if dataset := metadata.fields.get("core:dataset"):
        wanted = posixpath.join(posixpath.dirname(name), _below(dataset, metadata.where))
    found = folder.find(wanted)
    if found is None:
        raise ValueError(f"{folder.label(wanted)} is missing: {metadata.where} describes it")
    return found


def _below(name: Any, where: str) -> str:
    """Return a file name from metadata, unless it leads out of the metadata's folder."""
    path = posixpath.normpath(name.strip().replace("\\", "/")) if isinstance(name, str) else "."
    if path == "." or path.split("/")[0] in ("", "..") or not path.isprintable():
        raise ValueError(f"{where}: {checks.shown(name)} must name a file in the same folder")
    return path


def _without_headers(
    metadata: Metadata, source: ByteSource, indices: Sequence[int], stride: int
) -> ByteSource:
    """Leave out the header before each capture, which starts at its index, and the trailer."""
    headers = [metadata.count(capture, "core:header_bytes") for capture in metadata.captures]
    end = source.size - metadata.count(metadata.fields, "core:trailing_bytes")
    if end == source.size and not any(headers):
        return source
    firsts = [0, *(index * stride for index in indices[1:])]
    skipped = itertools.accumulate(headers or [0])
    parts = []
    for first, following, before in zip(firsts, [*firsts[1:], end], skipped, strict=True):
        size = min(following, end - before) - first
        parts.append(Window(source, first + before, max(size, 0)))
    return JoinedBytes(parts)


def _gaps(
    metadata: Metadata, starts: Sequence[int], stated_rate: float | None, given_rate: float | None
) -> list[int]:
    """Return the samples lost before each capture but the first, by its index or else its time."""
    captures = metadata.captures
    counted = list(_gaps_by_index(metadata, starts))
    times = {
        n: time for n, item in enumerate(captures) if (time := metadata.time(item)) is not None
    }
    lost = list(itertools.accumulate(gap or 0 for gap in [0, *counted]))
    stamps = [Stamp(starts[n] + lost[n], time) for n, time in times.items()]
    resolution = resolution_of(list(times.values()))
    timed = lost_by_clock(metadata.where, stamps, resolution, stated_rate, given_rate)
    by_clock = dict(zip(times, timed, strict=True))
    # A counter is exact, so the clock adds to it only a second or more: the radio had stopped.
    second = given_rate or stated_rate or 0
    return [
        (gap or 0) + (more if (more := by_clock.get(n, 0)) > second or gap is None else 0)
        for n, gap in enumerate(counted, 1)
    ]


def _gaps_by_index(metadata: Metadata, starts: Sequence[int]) -> Iterator[int | None]:
    """Yield None for a capture that does not say where it lies in the radio's own count."""
    if not metadata.captures:
        return
    ahead = metadata.count(metadata.captures[0], "core:global_index", starts[0]) - starts[0]
    for capture, start in zip(metadata.captures[1:], starts[1:], strict=True):
        if "core:global_index" not in capture:
            yield None
            continue
        gap = metadata.count(capture, "core:global_index") - start - ahead
        if gap < 0:
            warnings.warn(
                f"{metadata.where}: core:global_index runs backwards at sample {start}: taking "
                "the samples as continuous",
                stacklevel=2,
            )
        ahead += gap
        yield max(gap, 0)
