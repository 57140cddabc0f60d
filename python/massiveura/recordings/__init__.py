"""Recordings of an array's samples: reading, decoding and writing them in flat memory."""

from massiveura.recordings.decoding import decode_recording
from massiveura.recordings.info import RecordingInfo
from massiveura.recordings.opening import open_recording
from massiveura.recordings.payloads import hex_payload, read_payloads, text_payload
from massiveura.recordings.recording import Recording
from massiveura.recordings.tracks import Description
from massiveura.recordings.writing import write_recording

__all__ = [
    "Description",
    "Recording",
    "RecordingInfo",
    "decode_recording",
    "hex_payload",
    "open_recording",
    "read_payloads",
    "text_payload",
    "write_recording",
]
