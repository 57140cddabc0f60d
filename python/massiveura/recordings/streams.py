"""From the bytes of a stream, which can be read only once, to those of its samples."""

from __future__ import annotations

from collections.abc import Iterator

from massiveura.arrays import compression
from massiveura.arrays.formats import array_format
from massiveura.arrays.sources import ForwardBytes
from massiveura.recordings.file_meta import is_file_meta
from massiveura.recordings.folders import is_archive
from massiveura.recordings.kraken import is_kraken, kraken_stream
from massiveura.recordings.raw import HEAD_BYTES, is_interleaved, raw_datatype, refuse_foreign
from massiveura.recordings.tracks import Packing, Reading, Track
from massiveura.recordings.wav import is_wav, wav_stream


def open_stream(
    name: str, pieces: Iterator[bytes], reading: Reading, is_alone: bool
) -> tuple[Track, Iterator[bytes | int]]:
    """Wait for the header. Returns interleaved samples, and between them the counts lost."""
    source = ForwardBytes(pieces)
    if codec := compression.codec_of(source.read(0, compression.MAGIC_BYTES)):
        source = ForwardBytes(_up_to_damage(name, compression.decompressed(codec, source.pieces())))
    head = source.read(0, HEAD_BYTES)
    if array_format(head) or is_file_meta(head) or is_archive(head):
        raise ValueError(
            f"{name} is a pipe, which can carry raw samples, WAV or a KrakenSDR's frames: name "
            "the file"
        )
    if is_kraken(head):
        if not is_alone:
            raise ValueError(f"{name} is a KrakenSDR's stream, so it must be the only one")
        return kraken_stream(name, source)
    if is_wav(head):
        track, samples = wav_stream(name, source, reading)
    else:
        refuse_foreign(name, head)
        packing, samples = Packing(source, raw_datatype(name, reading)), source.pieces()
        track = Track(name, reading.antennas or 1, [], is_raw=True, packing=packing)
    if not is_interleaved(reading.layout, track.channels):
        raise ValueError(f"{name} is a pipe, so it must be time-first: save it to a file")
    return track, samples


def _up_to_damage(name: str, pieces: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    try:
        for piece in pieces:
            size += len(piece)
            yield piece
    except compression.Damage as damage:
        damage.warn(name, size)
