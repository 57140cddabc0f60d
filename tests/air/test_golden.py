"""The air interface must never change: transmitters in the field depend on it."""

import json
import re
import runpy
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import massiveura as mu
from massiveura.air.presets import PRESETS

HERE = Path(__file__).parent
DATA = HERE.parent / "data"
PAGE = (HERE.parents[1] / "docs/air-interface.md").read_text()
VECTORS = [case for v in (1, 2, 3) for case in json.loads((DATA / f"air-v{v}.json").read_text())]
KINDS = ("dft", "sphere", "unit-modulus")
plain = SimpleNamespace(**runpy.run_path(str(HERE / "plain_transmitter.py")))


@pytest.mark.parametrize("vector", VECTORS, ids=[vector["name"] for vector in VECTORS])
def test_library_sends_the_golden_vectors(vector):
    scheme = mu.Scheme.from_dict(vector["scheme"])
    payload = bytes.fromhex(vector["payload"])
    assert scheme.columns([payload])[0].tolist() == vector["columns"]
    assert scheme.payloads(np.array([vector["columns"]])) == [payload]
    frame = scheme.encode([payload])[0]
    for position, (real, imaginary) in vector["symbols"].items():
        assert frame[int(position)] == pytest.approx(complex(real, imaginary), abs=1e-6)
    if scheme.modulation == "gmsk":
        assert scheme.fifo_bytes(payload).hex() == vector["fifo"]


@pytest.mark.parametrize("name", PRESETS)
def test_presets_are_the_pinned_and_documented_ones(name):
    scheme = mu.Scheme.preset(name)
    pinned = next(vector for vector in VECTORS if vector["name"].split()[0] == name)
    assert scheme == mu.Scheme.from_dict(pinned["scheme"])

    *sizes, profile = re.search(rf"^\| `{name}` \|(.*)\|$", PAGE, re.MULTILINE)[1].split("|")
    runs = re.findall(r"(?:(\d+) x )?(\d+)", profile)
    parity = tuple(int(bits) for count, bits in runs for _ in range(int(count or 1)))
    assert parity == scheme.parity_bits
    expected = [scheme.slot_length, scheme.section_bits, scheme.slots, scheme.payload_bits]
    assert list(map(int, sizes)) == [*expected, scheme.preamble_length]


def test_stream_is_splitmix64_and_the_documented_one():
    # The well-known first outputs of SplitMix64 from state 0.
    assert [plain.splitmix(0, n) for n in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    for purpose in range(5):
        assert f"| {purpose} | `0x{plain.word(0, purpose, 0):016X}` |" in PAGE


@st.composite
def tables_and_payloads(draw):
    bits = draw(st.integers(1, 10))
    parity = [0, *draw(st.lists(st.integers(0, bits), max_size=30))]
    weights = st.lists(st.floats(0.1, 10), min_size=len(parity), max_size=len(parity))
    seeds = st.integers(0, 2**63 - 1)
    table = {
        "version": 1,
        "slot_length": draw(st.integers(2, 12)),
        "section_bits": bits,
        "parity_bits": parity,
        "codebook": draw(st.sampled_from(KINDS)),
        "slot_powers": draw(st.sampled_from(["flat", "decaying"]) | weights),
        **draw(st.fixed_dictionaries({}, optional={"seed": seeds, "codebook_seed": seeds})),
    }
    if draw(st.booleans()):
        table.update(version=2, preamble_length=2 * draw(st.integers(16, 200)))
    elif draw(st.booleans()):
        table.update(version=3, modulation="gmsk", codebook="msk", slot_powers="flat")
        table.update(preamble_length=8 * draw(st.integers(4, 80)))
        table.update(slot_length=8 * draw(st.integers(1 if bits <= 6 else 2, 20)))
    size = bits * len(parity) - sum(parity)
    value = draw(st.integers(0, 2**size - 1))
    return table, (value << -size % 8).to_bytes(-(-size // 8), "big")


@settings(max_examples=150)
@given(tables_and_payloads())
def test_plain_transmitter_matches_the_library(case):
    table, payload = case
    scheme = mu.Scheme.from_dict(table)
    assert scheme.columns([payload])[0].tolist() == plain.columns(table, payload)
    np.testing.assert_allclose(scheme.encode([payload])[0], plain.frame(table, payload), atol=1e-5)
    if scheme.modulation == "gmsk":
        sent = "".join(f"{byte:08b}" for byte in scheme.fifo_bytes(payload))
        assert sent == plain.fifo_bits(table, payload)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("length", "size"), [(1, 5), (3, 30), (20, 7), (16, 1000)])
def test_pilots_of_any_size_follow_the_same_rules(kind, length, size):
    chosen = [0, 1, size - 1]
    expected = [plain.codeword(kind, length, size, 4, k) for k in chosen]
    book = mu.Codebook.generate(kind, length, size, seed=4)
    np.testing.assert_allclose(book.columns(chosen).T, expected, atol=1e-9)


STORED = {
    "scheme-v1.toml": (
        mu.Scheme(16, 6, [0, 3, 4, 6], "sphere", 11, [1.5, 1, 1, 0.5], [0.2, 0.25, 0.25, 0.3]),
        b"\xb2\xe0",
    ),
    "scheme-v1-matrix.toml": (
        mu.Scheme(2, 2, [0, 1], mu.Codebook.from_matrix([[1, 1, 1, 1], [1, 1j, -1, -1j]])),
        b"\xa0",
    ),
    "scheme-v2.toml": (mu.Scheme(16, 6, [0, 3, 4, 6], preamble_length=32), b"\xb2\xe0"),
    "scheme-v3.toml": (
        mu.Scheme(16, 6, [0, 3, 4, 6], preamble_length=32, modulation="gmsk"),
        b"\xb2\xe0",
    ),
}


@pytest.mark.parametrize("name", STORED)
def test_stored_scheme_files_read_write_and_send_as_they_did(name, tmp_path):
    scheme, payload = STORED[name]
    table = tomllib.loads((DATA / name).read_text())
    assert mu.Scheme.load(DATA / name) == scheme
    scheme.save(tmp_path / name)
    assert tomllib.loads((tmp_path / name).read_text()) == table
    np.testing.assert_allclose(scheme.encode([payload])[0], plain.frame(table, payload), atol=1e-6)


def test_documented_scheme_file_loads():
    table = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert mu.Scheme.from_dict(table).to_dict() == table


def test_newer_version_is_refused_by_name(tmp_path):
    text = (DATA / "scheme-v1.toml").read_text().replace("version = 1", "version = 4\nnew_key = 0")
    (tmp_path / "new.toml").write_text(text)
    with pytest.raises(ValueError, match=r"new\.toml.*version 4"):
        mu.Scheme.load(tmp_path / "new.toml")
