"""Decoded messages as SigMF annotations, for viewers such as inspectrum and IQEngine.

Those take the samples from the .sigmf-data file of the metadata's own name, so one is made too: a
link to the recording's samples if they are a plain file, and otherwise a copy of one antenna.
"""

from __future__ import annotations

import bisect
import heapq
import itertools
import json
import math
import operator
import os
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from massiveura import checks, files
from massiveura.arrays.sources import FileBytes
from massiveura.monitoring import payload_text
from massiveura.radio import Frame
from massiveura.recordings.corrections import Block
from massiveura.recordings.datatypes import Datatype
from massiveura.recordings.raw import is_interleaved
from massiveura.recordings.recording import Recording
from massiveura.recordings.sigmf_metadata import DATA, GENERATOR, META, metadata_text, set_time
from massiveura.recordings.tracks import Description

_COPIED = Datatype.parse("cf32", "a copy")


class Annotator:
    """Writes a new SigMF pair as the context ends, whole or not at all, and in flat memory.

    Args:
        path: Its name, or None for the recording's with "-annotated".
        recording, description: What is decoded, and all that is known of it.
        antenna: Copy this antenna, counted from 0, even if the samples could be linked.
        overwrite: Replace an existing pair, unless it is the recording.

    Attributes:
        paths: The metadata and the samples.
        antennas: How many the samples interleave.
    """

    def __init__(
        self,
        path: files.PathLike | None,
        recording: Recording,
        description: Description,
        antenna: int | None = None,
        overwrite: bool = False,
    ) -> None:
        self._recording, self._description, self._overwrite = recording, description, overwrite
        self._linked = _plain_file(recording) if antenna is None else None
        self._antenna = checks.integer("the antenna", antenna or 0, 0, recording.antennas - 1)
        self.antennas = recording.tracks[0].channels if self._linked else 1
        self.paths = _paths(path, recording)
        for target in self.paths:
            files.refuse_overwrite(target, overwrite)
        # Where each stretch without a gap begins: on the time line, and in the samples' file.
        self._firsts, self._starts, self._end = [0], [0], 0
        if self._linked:
            runs = recording.tracks[0].runs
            self._firsts = [run.first - recording.origin for run in runs]
            self._starts = list(itertools.accumulate((run.length for run in runs[:-1]), initial=0))
            self._end = self._starts[-1] + runs[-1].length
        else:
            size = recording.length * _COPIED.size
            files.require_room(self.paths[1], size, "annotate on another disk")

    @property
    def needs_samples(self) -> bool:
        """Whether it makes a copy of the blocks that `add` takes."""
        return not self._linked

    def __enter__(self) -> Annotator:
        with ExitStack() as stack:
            meta, data = (files.atomic_write(target, self._overwrite) for target in self.paths)
            self._metadata = stack.enter_context(meta)
            self._spool = stack.enter_context(tempfile.TemporaryFile(dir=self._metadata.parent))
            if not self._linked:
                self._copy = stack.enter_context(open(stack.enter_context(data), "wb"))
            stack.push(self._finish)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def add(self, blocks: Sequence[Block], frames: Iterable[Frame]) -> None:
        """Take the next samples, and the frames that are ready."""
        for index, samples in () if self._linked else blocks:
            if index - self._firsts[-1] != self._end - self._starts[-1]:
                self._firsts.append(index)
                self._starts.append(self._end)
            self._copy.write(samples[:, self._antenna].astype("<c8").tobytes())
            self._end += len(samples)
        for frame in frames:
            for annotation in self._annotations(frame):
                self._spool.write(json.dumps(annotation).encode() + b"\n")

    def _annotations(self, frame: Frame) -> Iterable[dict[str, Any]]:
        """Each has its span on the time line, since the samples may not have been copied yet."""
        known, result = self._description, frame.result
        assert known.scheme is not None
        waveform = known.waveform()
        offsets = frame.carrier_offset + np.nan_to_num(result.carrier_offsets)
        for n, payload in enumerate(result.payloads):
            carrier = offsets[n] if len(offsets) else frame.carrier_offset
            edges = {}
            if known.sample_rate:
                symbol_rate = known.sample_rate / waveform.samples_per_symbol
                centre = (known.frequency_offset or 0) + carrier * symbol_rate
                centre *= -1 if self._linked and self._recording.reading.swap_iq else 1
                half = symbol_rate * waveform.bandwidth(known.scheme) / 2
                middle = (known.frequency or 0) + centre
                edges["core:freq_lower_edge"] = round(middle - half, 1)
                edges["core:freq_upper_edge"] = round(middle + half, 1)
            index = result.modulation_indices[n] if len(result.modulation_indices) else math.nan
            chip = f", modulation index {index:.4f}" * math.isfinite(index)
            yield {
                "core:sample_start": round(frame.sample + waveform.delay),
                "core:sample_count": math.ceil(waveform.frame_samples(known.scheme)),
                **edges,
                "core:label": payload_text(payload) or payload.hex(),
                "core:comment": f"payload {payload.hex()}, power {result.powers[n]:.4g}, "
                f"confidence {result.confidences[n]:.3f}{chip}",
                "core:generator": GENERATOR,
            }

    def _stored(self, index: int) -> int:
        """Where the sample `index` of the time line, or the next that was kept, is in the file."""
        run = max(bisect.bisect(self._firsts, index) - 1, 0)
        limit = self._starts[run + 1] if run + 1 < len(self._starts) else self._end
        return min(max(self._starts[run] + index - self._firsts[run], 0), limit)

    def _finish(self, kind: object, *_error: object) -> None:
        if kind is not None:
            return
        document = self._document()
        start = operator.itemgetter("core:sample_start")  # SigMF wants annotations in this order
        earlier = sorted(document.pop("annotations"), key=start)
        self._spool.seek(0)
        ours = (self._placed(json.loads(line)) for line in self._spool)
        with open(self._metadata, "w", encoding="utf-8") as file:
            file.write(json.dumps(document, indent=4)[:-2] + ',\n    "annotations": [')
            for count, annotation in enumerate(heapq.merge(earlier, ours, key=start)):
                file.write("," * bool(count) + "\n        " + json.dumps(annotation))
            file.write("\n    ]\n}\n")
        if self._linked:
            _link(self._linked, self.paths[1])

    def _placed(self, annotation: dict[str, Any]) -> dict[str, Any]:
        first = annotation["core:sample_start"]
        start, end = self._stored(first), self._stored(first + annotation["core:sample_count"])
        return {**annotation, "core:sample_start": start, "core:sample_count": end - start}

    def _document(self) -> dict[str, Any]:
        """Our own description of the samples, over whatever else their old metadata said."""
        known, track = self._description, self._recording.tracks[0]
        kind = track.packing.datatype if self._linked and track.packing else _COPIED
        # IQEngine places an annotation by its capture's frequency. At 0, the edges are baseband's.
        known = replace(known, frequency=known.frequency or 0.0, **vars(known.waveform()))
        document: dict[str, Any] = json.loads(metadata_text(known, kind, self.antennas, self._end))
        first = document["captures"][0]
        document["captures"] = [
            {**first, "core:sample_start": start, "core:global_index": index - self._firsts[0]}
            for start, index in zip(self._starts, self._firsts, strict=True)
        ]
        start, rate = known.start_time, Fraction(known.sample_rate or 0)
        for capture in document["captures"][1:]:
            is_known = start is not None and rate
            seconds = start + capture["core:global_index"] / rate if is_known else None
            set_time(capture, seconds, known.is_dated)
        old = (track.sigmf if self._linked else None) or {"global": {}, "annotations": []}
        notes = {key: value for key, value in old["global"].items() if key in _KEPT_FIELDS}
        document["global"] |= notes
        is_comparable = not old["global"].get("core:offset")
        document["annotations"] = [
            item
            for item in old["annotations"]
            if is_comparable
            and isinstance(item.get("core:sample_start"), int)
            and not str(item.get("core:generator")).startswith("massiveura")
            and item.get("core:label") != "massiveura"
        ]
        return document


_KEPT_FIELDS = [f"core:{key}" for key in ("author", "description", "hw", "license", "geolocation")]


def _plain_file(recording: Recording) -> Path | None:
    """The file of the first antennas, if it holds nothing but their samples, as they are read."""
    track, reading = recording.tracks[0], recording.reading
    if track.packing is None or not isinstance(track.packing.source, FileBytes):
        return None
    is_as_read = is_interleaved(reading.layout, track.channels) and not any(reading.skew)
    return Path(track.packing.source.path) if is_as_read else None


def _paths(path: files.PathLike | None, recording: Recording) -> list[Path]:
    if not path:
        first = recording.paths[0]
        path = "annotated" if recording.is_live else first.with_name(f"{first.stem}-annotated")
    path = Path(path)
    stem = path.stem if path.suffix.lower() in (META, DATA) else path.name
    targets = [path.with_name(stem + suffix) for suffix in (META, DATA)]
    inputs = {Path(name).resolve() for name in (*map(str, recording.paths), *recording.names)}
    if any(target.parent.resolve() / target.name in inputs for target in targets):
        raise ValueError(f"{targets[0]} is the recording itself: annotate under another name")
    return targets


def _link(samples: Path, link: Path) -> None:
    """A hard link where the disk allows it, as Windows needs no privilege for one."""
    link.unlink(missing_ok=True)
    try:
        os.link(samples.resolve(), link)
    except OSError:
        link.symlink_to(samples.resolve())
