"""Whatever a file's metadata says, the command decodes it or refuses it in one clear line."""

import copy
import json
import struct
import tracemalloc
import warnings
import zipfile
from contextlib import suppress
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import massiveura as mu
from massiveura.cli.main import main
from massiveura.diagnosis import Diagnosis
from massiveura.recordings import Description, open_recording, recording, write_recording
from massiveura.recordings.streams import open_stream
from massiveura.recordings.tracks import Reading

READ, DECODED = 250, 20  # mutants of each format

SCHEME = mu.Scheme.preset("testbed")
ALIGNED = ("--timing", "aligned")
NUMBERS = [0, -1, 1, 3, 2**31, 2**53 + 1, 2**63 - 1, 2**64, 10**400]
NUMBERS += [5e-324, 1e-300, 1e-9, 0.5, 1e12, 1e18, 1e300, 1.7e308, -1e300, np.inf, np.nan]
OTHERS = [None, True, "", "x", "\ud800", "9" * 5000, [], [[1]], {}, {"x": 1}]
DATES = ["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59.999999999Z", "1969-01-01T00:00:00Z"]


@pytest.fixture(scope="module")
def air():
    """(time, 2) samples of two frames."""
    rng = np.random.default_rng(0)
    symbols = np.concatenate([SCHEME.encode([rng.bytes(12)])[0] for _ in range(2)])
    noise = rng.normal(size=(len(symbols), 2, 2)) @ [0.01, 0.01j]
    return (np.outer(symbols, [0.1, 0.1j]) + noise).astype("<c8")


@pytest.fixture
def decode(capsys, monkeypatch):
    """Run the command. Any exception but those that it reports in a line fails the test."""
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 1 << 18)
    monkeypatch.setattr(Diagnosis, "explain", lambda *_, **__: None)  # it takes seconds

    def decode(name, *options):
        status = main(["decode", name, "--threads", "1", "--force", *options, "--annotate"])
        printed, notes = capsys.readouterr()
        assert "encountered in" not in notes  # NumPy's word for a number that slipped through
        if status:  # the cause is in the file, or in what an option could overrule
            assert any(word in notes.splitlines()[-1] for word in (name[:6], "--", "must")), notes
        return [json.loads(line, parse_constant=pytest.fail) for line in printed.splitlines()]

    return decode


def places(node, path=()):
    keys = (
        node if isinstance(node, dict) else range(min(len(node), 2)) if type(node) is list else ()
    )
    for key in keys:
        yield (*path, key)
        yield from places(node[key], (*path, key))


def sigmf(air):
    known = Description(SCHEME, 125e3, 1, 0.35, False, 915e6, Fraction(1704110400), 0.0)
    write_recording("mutant", [air], known)
    document = json.loads(Path("mutant.sigmf-meta").read_text())
    document["global"] |= {"core:offset": 0, "core:trailing_bytes": 0}
    first = document["captures"][0]
    first |= {"core:global_index": 0, "core:header_bytes": 0}
    later = {"core:sample_start": 1600, "core:global_index": 3200}
    document["captures"] += [first | later | {"core:datetime": "2024-01-01T12:00:00.0256Z"}]
    document["annotations"][0]["core:label"] = "another's"
    return document


def changed(document, place, value):
    node = mutant = copy.deepcopy(document)
    for parent in place[:-1]:
        node = node[parent]
    node[place[-1]] = value
    return json.dumps(mutant).encode()


def wav(air):
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, 4, 125_000, 2_000_000, 16, 32)
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, 0, air.nbytes, 0, 0)
    moment = [2024, 1, 1, 1, 12, 0, 0, 0]
    auxi = struct.pack("<4sI16HI", b"auxi", 36, *moment, *moment, 915_000_000)
    head = b"RF64\xff\xff\xff\xffWAVE" + sizes + form + auxi + b"data\xff\xff\xff\xff"
    return head + air.tobytes(), words(range(0, len(head), 2), "<")


def file_meta(air):
    pmt = pytest.importorskip("pmt")

    def serialised(**fields):
        table = pmt.make_dict()
        for key, value in fields.items():
            table = pmt.dict_add(table, pmt.intern(key), value)
        return pmt.serialize_str(table)

    data, starts, extra = b"", [], serialised(rx_freq=pmt.from_double(915e6))
    for number, half in enumerate(np.split(air, 2)):
        time = pmt.make_tuple(pmt.from_uint64(1704110400), pmt.from_double(number * 0.0256))
        small = {key: pmt.from_long(n) for key, n in {"version": 0, "size": 16, "type": 5}.items()}
        large = {"strt": pmt.from_uint64(149 + len(extra)), "bytes": pmt.from_uint64(half.nbytes)}
        head = serialised(
            rx_rate=pmt.from_double(125e3), rx_time=time, cplx=pmt.PMT_T, **small, **large
        )
        head += extra
        # Each value's tag of its type, and the value.
        ends = [
            head.index(key.encode()) + len(key) for key in (*small, *large, "rx_rate", "rx_freq")
        ]
        ends += [head.index(b"rx_time") + skip for skip in (7, 12, 21)]
        starts += [len(data) + end + skip for end in ends for skip in (0, 1)]
        data += head + half.tobytes()
    return data, words(starts, ">")


def iqf(air):
    data, starts = b"", []
    for number, part in enumerate(np.split(air, [800, 1600])):
        fields = [0, 2, 0, 915_000_000, 125_000, 125_000, len(part), 1704110400_000 + 13 * number]
        fields += [2**number, 2**number, 0, 3, 32, 0]
        head = struct.pack("II16sIIIQQQIQIIQIII", 0x2BF7B95A, 0, b"", *fields)
        starts += [len(data) + at for at in (0, 4, 28, 40, 56, 64, 72, 80, 84, 100, 104)]
        data += head.ljust(1024, b"\0") + part.T.tobytes()
    return data, words(starts, "<")


def npy(air):
    np.save("saved", air)
    data = Path("saved.npy").read_bytes()
    shapes = [(10**30, 2), (2, 10**18), (3200, 0), (2**40, 2**20, 2), (2,) * 20, (), (3200.0, 2), 7]
    shapes += [(10**12, 2), (2, 10**12), (2**16, 2**16), (True, 2)]
    texts = [(data.index(b"(3200"), f"{shape}}}".ljust(20).encode()) for shape in shapes]
    types = ["'<c32'", "'|O'", "'<M8'", "'2c8'", "'<f2'", "'V0'", "[]", "()", "7"]
    texts += [
        (10, f"{{'fortran_order':False,'shape':(3200,2),'descr':{t}}}".ljust(70).encode())
        for t in types
    ]
    return data, texts + words(range(6, 14), "<")


def npz(air):
    np.save("saved", air)
    with zipfile.ZipFile("saved.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("x.npy"), Path("saved.npy").read_bytes(), 8)
    data = Path("saved.npz").read_bytes()
    return data, words([*range(0, 40, 2), *range(len(data) - 73, len(data), 2)], "<")


def mat(air):
    savemat("saved.mat", {"run": {"iq": air}})
    return Path("saved.mat").read_bytes(), words(range(124, 264, 4), "<")


def words(starts, order):
    values = {"B": [0, 1, 4, 12, 255], "I": [0, 1, 3, 2**16, 2**31 - 1, 2**32 - 1]}
    values |= {
        "Q": [2**40, 2**63 - 1, 2**64 - 1],
        "d": [5e-324, 1e-9, 1e18, 1.7e308, -1e300, np.nan],
    }
    packed = [struct.pack(order + code, n) for code, numbers in values.items() for n in numbers]
    return [(start, word) for start in starts for word in packed]


def read_through(path):
    """Read it as a file and as a stream. Returns the most memory that this took."""
    tracemalloc.start()
    try:
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", UserWarning)
            with suppress(ValueError), open_recording(path) as opened:
                assert sum(block.size for _, block in opened.blocks()) < 30_000
            with suppress(ValueError):
                list(open_stream(path.name, iter([path.read_bytes()]), Reading(), True)[1])
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def try_mutants(path, changes, apply, decode):
    order = np.random.default_rng(0).permutation(len(changes))
    for count, change in enumerate(changes[index] for index in order[:READ]):
        path.write_bytes(apply(*change))
        try:
            assert read_through(path) < 50 << 20
            if count < DECODED:
                decode()
        except Exception as error:
            raise AssertionError(f"{change!r:.200}") from error


def test_sigmf(air, decode):
    document, path = sigmf(air), Path("mutant.sigmf-meta")
    path.write_text(json.dumps(document))
    assert len(decode(path.name, *ALIGNED)) == 2
    changes = [
        (place, value)
        for place in places(document)
        for value in (DATES if place[-1] == "core:datetime" else NUMBERS + OTHERS)
    ]
    try_mutants(path, changes, partial(changed, document), partial(decode, path.name, *ALIGNED))


@pytest.mark.parametrize("form", [wav, file_meta, iqf, npy, npz, mat])
def test_binary_headers(air, decode, form):
    (sound, changes), path = form(air), Path(f"mutant.{form.__name__}")
    run = partial(decode, path.name, "--scheme", "testbed", *ALIGNED)
    path.write_bytes(sound)
    assert run()
    try_mutants(path, changes, lambda at, word: sound[:at] + word + sound[at + len(word) :], run)


@pytest.mark.parametrize(
    ("place", "value", "messages"),
    [
        (("captures", 0, "core:frequency"), 1e300, 2),
        (("captures", 0, "core:datetime"), DATES[1], 2),
        (("global", "core:sample_rate"), 1e12, 2),
        (("global", "core:sample_rate"), 1.7e308, 0),
        (("global", "core:sample_rate"), 5e-324, 0),
        (("captures", 1, "core:frequency"), 10**400, 0),
        (("captures", 1, "core:global_index"), 2**63 - 1, 0),
    ],
    ids=lambda value: f"{value!s:.20}",
)
def test_an_absurd_number_is_refused_only_if_it_matters(air, decode, place, value, messages):
    document = sigmf(air)
    del document["captures"][1]["core:datetime"]
    Path("mutant.sigmf-meta").write_bytes(changed(document, place, value))
    assert len(decode("mutant.sigmf-meta", *ALIGNED)) == messages
