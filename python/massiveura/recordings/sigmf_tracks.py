"""SigMF recordings, collections and archives, as tracks.

The `sigmf` package holds the metadata. The samples are read here, because its
reader ignores gaps, fails on a cut-off file and unpacks a compressed archive into memory.
"""

from __future__ import annotations

import posixpath
import warnings
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from massiveura import checks
from massiveura.arrays.sources import ByteSource, Window
from massiveura.recordings.folders import Folder
from massiveura.recordings.raw import interleaved_run
from massiveura.recordings.recording import Run, Track
from massiveura.recordings.sigmf_metadata import COLLECTION, DATA, META, Metadata, parse_json

# Capture times often come from the host's clock, so only a larger jump is taken for a gap.
_CLOCK_TOLERANCE_SECONDS = 1


def recording_track(folder: Folder, name: str) -> Track:
    """Open the recording whose metadata is the file `name`."""
    metadata = Metadata(folder.text(name), folder.label(name))
    description = metadata.description()
    channels = metadata.count(metadata.fields, "core:num_channels", 1, low=1)
    checks.integer(f"{metadata.where}: core:num_channels", channels, 1, checks.MAX_ANTENNAS)
    metadata.datatype()  # a real-valued recording is refused even if its samples are missing
    data_name = _dataset_name(folder, name, metadata)
    label = folder.label(data_name)
    runs = _runs(metadata, label, folder.open(data_name), channels, description.sample_rate)
    return Track(label, channels, list(runs), description)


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


def archived_collection(folder: Folder, where: object) -> list[str] | None:
    """Return the members of the collection in an archive, if it has one."""
    collections = files_ending(folder, COLLECTION)
    if len(collections) > 1:
        raise ValueError(f"{where} holds several collections: unpack it and name one")
    return collection_members(folder, collections[0]) if collections else None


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
    wanted = name[: -len(META)] + DATA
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


def _runs(
    metadata: Metadata, name: str, source: ByteSource, channels: int, sample_rate: float | None
) -> Iterator[Run]:
    datatype = metadata.datatype()
    stride = channels * datatype.size
    captures = metadata.captures or [{}]
    starts = [metadata.count(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise ValueError(f"{metadata.where}: captures must be in order of core:sample_start")
    # Sample indices should count from core:offset, but many recorders count from zero.
    offset = metadata.count(metadata.fields, "core:offset")
    origin = offset if starts[0] >= offset else 0
    firsts = list(_time_line(metadata, captures, starts, sample_rate))

    end = source.size - metadata.count(metadata.fields, "core:trailing_bytes")
    headers = 0
    for capture, start, following, first in zip(
        captures, starts, [*starts[1:], None], firsts, strict=True
    ):
        headers += metadata.count(capture, "core:header_bytes")
        position = headers + (start - origin) * stride
        size = max(end - position, 0)
        is_last = following is None or (following - start) * stride > size
        size = size if following is None or is_last else (following - start) * stride
        run = interleaved_run(name, Window(source, position, size), datatype, channels, first)
        yield run
        if is_last:
            promised = max(starts[-1], metadata.annotated_end())
            if start + run.length < promised and size % stride == 0:
                warnings.warn(
                    f"{name} is cut off: it holds {start + run.length - origin} samples, but its "
                    f"metadata describes {promised - origin}",
                    stacklevel=2,
                )
            return


def _time_line(
    metadata: Metadata, captures: list[dict[str, Any]], starts: list[int], sample_rate: float | None
) -> Iterator[int]:
    """Yield the index at which each capture begins, counting the samples that were lost."""
    lost = metadata.count(captures[0], "core:global_index", starts[0]) - starts[0]
    yield starts[0] + lost
    restart = 0
    for index, capture in enumerate(captures[1:], 1):
        start = starts[index]
        if "core:global_index" in capture:
            gap = metadata.count(capture, "core:global_index") + restart - start - lost
        else:
            earlier, later = metadata.time(captures[index - 1]), metadata.time(capture)
            gap = _gap_by_clock(earlier, later, start - starts[index - 1], sample_rate)
        if gap < 0:
            warnings.warn(
                f"{metadata.where}: core:global_index runs backwards at sample {start}: taking "
                "the samples as continuous",
                stacklevel=2,
            )
            restart -= gap
        lost += max(gap, 0)
        yield start + lost


def _gap_by_clock(
    earlier: Fraction | None, later: Fraction | None, samples: int, sample_rate: float | None
) -> int:
    if earlier is None or later is None or sample_rate is None:
        return 0
    gap = round((later - earlier) * Fraction(sample_rate)) - samples
    return gap if gap > _CLOCK_TOLERANCE_SECONDS * sample_rate else 0
