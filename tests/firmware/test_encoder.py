"""The firmware, built for this machine and called from Python, against the library."""

import ctypes
import json
import random
import subprocess
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import massiveura as mu
from massiveura.messages import max_message_bytes, split_message
from massiveura.radio import beacon_payload

ROOT = Path(__file__).parents[2]
FSK = mu.Scheme.preset("aloha-fsk")
OK, RESERVED_PAYLOAD, SEED_TOO_LARGE, MESSAGE_TOO_LONG = range(4)


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    library = tmp_path_factory.mktemp("firmware") / "firmware.so"
    sources = ROOT.glob("firmware/src/*.c")
    subprocess.run(
        ["cc", "-std=c99", "-O2", "-shared", "-fPIC", *sources, "-o", library], check=True
    )
    firmware = ctypes.CDLL(str(library))
    firmware.massiveura_read.restype = ctypes.c_size_t
    firmware.massiveura_next_payload.restype = ctypes.c_bool
    return firmware


def dirty_memory():
    """Room for an encoder or a splitter, which nobody has cleared."""
    return ctypes.create_string_buffer(b"\xa5" * 128)


def start(firmware, encoder, payload, seed=0):
    return firmware.massiveura_start(encoder, payload, ctypes.c_uint64(seed))


def read(firmware, encoder, capacity=1000):
    room = ctypes.create_string_buffer(capacity + 8)
    count = firmware.massiveura_read(encoder, room, ctypes.c_size_t(capacity))
    assert count <= capacity and not any(room.raw[count:])
    return room.raw[:count]


def split(firmware, splitter, message):
    status = firmware.massiveura_split(splitter, message, ctypes.c_size_t(len(message)))
    payloads, payload = [], dirty_memory()
    while firmware.massiveura_next_payload(splitter, payload):
        payloads.append(payload.raw[: FSK.payload_bytes])
    return status, payloads


def test_the_golden_vectors(firmware):
    vectors = json.loads((ROOT / "tests/data/air-v3.json").read_text())
    vectors = [vector for vector in vectors if vector["name"].startswith("aloha-fsk")]
    assert vectors
    for vector in vectors:
        encoder, payload = dirty_memory(), bytes.fromhex(vector["payload"])
        assert start(firmware, encoder, payload, vector["scheme"]["seed"]) == OK
        assert read(firmware, encoder).hex() == vector["fifo"]


@given(
    payload=st.binary(min_size=12, max_size=12),
    seed=st.integers(0, 2**63 - 1),
    cuts=st.lists(st.integers(0, 70), max_size=40),
)
@example(payload=b"\xff" * 12, seed=2**63 - 1, cuts=[1] * 256)
def test_any_cut_gives_the_librarys_bytes(firmware, payload, seed, cuts):
    encoder, rest = dirty_memory(), mu.Scheme.preset("aloha-fsk", seed=seed).fifo_bytes(payload)
    assert start(firmware, encoder, payload, seed) == OK
    for capacity in [*cuts, 1000, 1]:
        assert read(firmware, encoder, capacity) == rest[:capacity]
        rest = rest[capacity:]


@pytest.mark.parametrize(
    ("payload", "seed", "status"),
    [(beacon_payload(FSK), 7, RESERVED_PAYLOAD), (bytes(12), 2**63, SEED_TOO_LARGE)],
)
def test_a_refused_packet_has_no_bytes_and_the_next_is_whole(firmware, payload, seed, status):
    encoder = dirty_memory()
    start(firmware, encoder, b"left half-read")
    read(firmware, encoder, 100)
    assert start(firmware, encoder, payload, seed) == status
    assert read(firmware, encoder) == b""
    assert start(firmware, encoder, b"twelve bytes") == OK
    assert read(firmware, encoder) == FSK.fifo_bytes(b"twelve bytes")


def test_the_beacons_neighbours_are_sent(firmware):
    for place in range(12):
        payload = bytearray(beacon_payload(FSK))
        payload[place] ^= 1
        assert start(firmware, dirty_memory(), bytes(payload)) == OK


def test_messages_of_every_length_are_cut_as_the_library_cuts_them(firmware):
    rng, splitter, longest = random.Random(0), dirty_memory(), max_message_bytes(FSK)
    for length in range(longest + 1):
        message = rng.randbytes(length)
        assert split(firmware, splitter, message) == (OK, split_message(FSK, message))
    for length in (longest + 1, 2**16):
        assert split(firmware, splitter, bytes(length)) == (MESSAGE_TOO_LONG, [])
