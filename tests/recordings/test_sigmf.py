"""SigMF as other programs write it."""

import json
import os
import re
import shutil
import tarfile
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

import massiveura as mu
from massiveura.recordings import Description, open_recording, write_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def core(fields):
    return {key if ":" in key else f"core:{key}": value for key, value in fields.items()}


def store(name, samples, captures=({"sample_start": 0},), **fields):
    fields = {"datatype": "cf32_le", "version": "1.2.0", "num_channels": samples.shape[1], **fields}
    document = {"global": core(fields), "captures": list(map(core, captures)), "annotations": []}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(document, indent=1))
    samples.tofile(f"{name}.sigmf-data")
    return f"{name}.sigmf-meta"


def collect(names, path="all.sigmf-collection"):
    sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in names]).tofile(path)
    return path


def with_gap(samples, at, count):
    return np.insert(samples, [at] * count, np.nan, axis=0)


@pytest.mark.parametrize(
    ("datatype", "component", "scale", "zero"),
    [
        ("cf32_le", "<f4", 1, 0),
        ("cf32_be", ">f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci32_le", "<i4", 2**31, 0),
        ("ci16_le", "<i2", 2**15, 0),
        ("ci16_be", ">i2", 2**15, 0),
        ("cu16_le", "<u2", 2**15, 2**15),
        ("ci8", "i1", 128, 0),
        ("cu8", "u1", 128, 128),
    ],
)
def test_every_type_reads_as_the_sigmf_package_reads_it(
    samples, read, datatype, component, scale, zero
):
    path = store("x", samples, datatype=datatype)
    (samples.view("f4").astype(float) * scale + zero).astype(component).tofile("x.sigmf-data")
    assert_array_equal(read(path), samples)
    assert_array_equal(read(path), sigmf.sigmffile.fromfile(path).read_samples())


@pytest.mark.parametrize("names", [["x"], ["x.sigmf-data"], ["x.sigmf-data", "x.sigmf-meta"]])
def test_any_name_of_a_pair_opens_it(samples, read, names):
    store("x", samples)
    assert_array_equal(read(names), samples)


def test_a_collection_keeps_its_own_order(samples, read):
    for index, name in enumerate("cab"):
        store(name, samples[:, [index]])
    assert_array_equal(read(collect("cab")), samples)
    assert_array_equal(read(os.listdir()), samples)


def test_an_archive_of_the_sigmf_package(samples, read):
    sigmf.sigmffile.fromfile(store("x", samples)).archive("packed.sigmf")
    assert_array_equal(read("packed.sigmf"), samples)


@pytest.mark.parametrize("packing", ["tar", "gztar", "xztar", "zip"])
@pytest.mark.parametrize("has_collection", [False, True])
def test_archives_of_one_recording_an_antenna(samples, read, packing, has_collection):
    os.makedirs("array")
    os.chdir("array")
    names = "cab" if has_collection else ["rx1", "rx2", "rx10"]
    for index, name in enumerate(names):
        store(name, samples[:, [index]])
    if has_collection:
        collect(names)
    os.chdir("..")
    archive = shutil.make_archive("x.sigmf", packing, base_dir="array")
    shutil.rmtree("array")
    assert_array_equal(read(archive), samples)
    assert os.listdir() == [Path(archive).name]


def test_an_archive_is_never_unpacked(samples, read):
    os.makedirs("a/b")
    store("x", samples)
    with tarfile.open("a/b/x.sigmf", "w") as archive:
        for name in ("x.sigmf-meta", "x.sigmf-data"):
            archive.add(name, f"../{name}")
    assert_array_equal(read("a/b/x.sigmf"), samples)
    assert (os.listdir("a"), os.listdir("a/b")) == (["b"], ["x.sigmf"])


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_a_cut_off_archive_gives_what_it_has(samples, read, mode):
    samples = np.tile(samples, (40, 1)) * np.arange(12_000, dtype="f4")[:, None]
    store("x", samples)
    with tarfile.open("x.sigmf", mode) as archive:
        archive.add("x.sigmf-meta")
        archive.add("x.sigmf-data")
    os.truncate("x.sigmf", os.path.getsize("x.sigmf") * 3 // 4)
    with pytest.warns(UserWarning, match="cut off"):
        kept = read("x.sigmf")
    assert len(kept) > 6000
    assert_array_equal(kept, samples[: len(kept)])


def test_global_index_marks_gaps_and_a_retune_does_not(samples, read):
    captures = [
        {"sample_start": 0, "global_index": 5000},
        {"sample_start": 100, "global_index": 5107},
        {"sample_start": 150, "frequency": 1e9},
        {"sample_start": 200, "global_index": 5207},
    ]
    assert_array_equal(read(store("x", samples, captures)), with_gap(samples, 100, 7))


def test_only_a_large_jump_in_time_is_a_gap(samples, read):
    times = {0: "00.0", 100: "01.3", 200: "04.3"}
    captures = [{"sample_start": n, "datetime": f"2026-01-01T00:00:{t}Z"} for n, t in times.items()]
    path = store("x", samples, captures, sample_rate=100)
    assert_array_equal(read(path), with_gap(samples, 200, 200))


def test_a_restarted_counter_is_reported(samples, read):
    indices = {0: 900, 100: 0, 200: 105}
    captures = [{"sample_start": n, "global_index": index} for n, index in indices.items()]
    with pytest.warns(UserWarning, match="backwards"):
        assert_array_equal(read(store("x", samples, captures)), with_gap(samples, 200, 5))


def test_antennas_with_different_gaps_stay_in_step(samples, read):
    for index, at in enumerate((50, 52, 200)):
        captures = [{"sample_start": 0}, {"sample_start": at, "global_index": at + 5}]
        store(f"rx{index}", np.delete(samples[:, [index]], range(at, at + 5), axis=0), captures)
    samples[50:57] = samples[200:205] = np.nan
    assert_array_equal(read(collect(["rx0", "rx1", "rx2"])), samples)


def test_a_foreign_dataset_with_headers_and_a_trailer(samples, read):
    captures = [{"sample_start": 0, "header_bytes": 5}, {"sample_start": 90, "header_bytes": 3}]
    path = store("x", 0 * samples, captures, dataset="foreign.bin", trailing_bytes=31)
    pieces = [b"h" * 5, samples[:90].tobytes(), b"h" * 3, samples[90:].tobytes(), b"t" * 31]
    Path("foreign.bin").write_bytes(b"".join(pieces))
    assert_array_equal(read(path), samples)


@pytest.mark.parametrize("start", [0, 1000])
def test_indices_count_from_the_offset_or_from_zero(samples, read, start):
    assert_array_equal(read(store("x", samples, [{"sample_start": start}], offset=1000)), samples)


@pytest.mark.parametrize("spare", [0, 5])
def test_a_cut_off_dataset_gives_what_it_has(samples, read, spare):
    path = store("x", samples, [{"sample_start": 0}, {"sample_start": 250}])
    os.truncate("x.sigmf-data", 100 * 24 + spare)
    with pytest.warns(UserWarning, match="cut off"):
        assert_array_equal(read(path), samples[:100])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_metadata_reads_the_same_however_it_was_saved(samples, read, encoding):
    scheme = mu.Scheme.preset("testbed", "sphere", seed=3)
    captures = [{"sample_start": 0, "datetime": "1970-01-02T00:00:00.000000001Z"}]
    path = store("x", samples, captures, sample_rate=1e6, **{"massiveura:scheme": scheme.to_dict()})
    text = Path(path).read_text().upper().replace("\n", "\r\n\r\n")
    Path(path).write_bytes(text.encode(encoding))
    os.rename(path, "X.SIGMF-META")
    assert_array_equal(read("X.SIGMF-META"), samples)
    with open_recording("x") as recording:
        assert recording.description.scheme == scheme
        assert recording.description.sample_rate == 1e6
        assert recording.description.start_time == 86400 + Fraction(1, 10**9)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "cf13"}, "unknown datatype"),
        ({"num_channels": 10**12}, "core:num_channels"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"sample_rate": -1}, "core:sample_rate"),
        ({"dataset": "../x.sigmf-data"}, "same folder"),
        ({"dataset": "/x.sigmf-data"}, "same folder"),
        ({"dataset": "gone.bin"}, "gone.bin is missing"),
        ({"metadata_only": True}, "metadata only"),
        ({"trailing_bytes": 10**9}, "no samples"),
        ({"version": "2.0.0"}, "SigMF version 2.0.0"),
        ({"extensions": [{"name": "massiveura", "version": "3.0.0"}]}, "extension version 3.0.0"),
        ({"massiveura:scheme": {"version": 99}}, "scheme format version 99"),
        ({"captures": [{"sample_start": 9}, {"sample_start": 1}]}, "in order"),
    ],
)
def test_metadata_that_cannot_be_honoured_is_named(samples, read, fields, message):
    with pytest.raises(ValueError, match=message):
        read(store("x", samples, **fields))


@pytest.mark.parametrize("text", ["", "[]", '{"global": 1}', "[" * 100_000], ids=range(4))
def test_other_text_is_not_metadata(read, text):
    Path("x.sigmf-meta").write_text(text)
    with pytest.raises(ValueError, match="x.sigmf-meta is not"):
        read("x")


def test_recordings_of_different_signals_are_not_one_array(samples, read):
    paths = [store(f"x{rate}", samples[:, :1].copy(), sample_rate=rate) for rate in (1, 2)]
    with pytest.raises(ValueError, match="differ in sample rate"):
        read(paths)


def test_what_radios_report_is_compared_with_a_tolerance(samples, read):
    for n in range(3):
        start = {"frequency": 915e6 + 0.004 * n, "datetime": f"2026-01-01T00:00:00.00000000{n}Z"}
        store(f"rx{n}", samples[:, [n]], [start], sample_rate=2e5 * (1 + 3e-9 * n))
    assert_array_equal(read(["rx0", "rx1", "rx2"]), samples)


@pytest.mark.parametrize(
    ("times", "lost"),
    [
        (("010000", "020700"), 7),
        (("010000", "020100"), 1),
        (("012000", "021000"), 0),  # a step back: jitter
        (("010000", "020250"), 0),  # between two samples: a host's clock
        (("009000", "119000"), 1000),
    ],
)
def test_capture_times_show_losses_but_their_jitter_does_not(samples, read, times, lost):
    stamps = zip((0, 100, 200), ("000000", *times), strict=True)
    captures = [{"sample_start": n, "datetime": f"2026-01-01T00:00:00.{t}Z"} for n, t in stamps]
    for capture in captures:
        capture["datetime"] = capture["datetime"].replace("Z", "001Z")
    expected = with_gap(samples, 200, lost)
    assert_array_equal(read(store("x", samples, captures, sample_rate=1e4)), expected)
    assert_array_equal(read(store("y", samples, captures), sample_rate=1e4), expected)


def test_an_overflow_that_only_an_annotation_notes_is_reported(samples, read):
    path = Path(store("x", samples))
    note = '[{"core:sample_start": 77, "core:comment": "Overflow"}]'
    path.write_text(path.read_text().replace('"annotations": []', f'"annotations": {note}'))
    with pytest.warns(UserWarning, match="lost samples at sample 77"):
        read(path)


@pytest.mark.parametrize(
    ("fields", "settings"),
    [
        ({"datatype": "ci16_le"}, {"datatype": "cf32"}),
        ({"datatype": "complex float"}, {"datatype": "cf32"}),
        ({"num_channels": 1}, {"antennas": 3}),
        ({"sample_rate": 0}, {"sample_rate": 1e6}),
        ({"datatype": "rf32_le", "num_channels": 6}, {"antennas": 3}),
    ],
)
def test_an_argument_overrules_the_metadata(samples, read, fields, settings):
    warnings.filterwarnings("ignore", ".*states")
    assert_array_equal(read(store("x", samples, **fields), **settings), samples)


def test_numbers_in_quotes_and_a_time_in_another_zone(samples):
    capture = {"sample_start": "0", "frequency": "-9.5", "datetime": "1970-01-01t01:00:02,25+01:00"}
    with open_recording(store("x", samples, [capture], sample_rate="1e3", num_channels="3.0")) as x:
        said = x.description
    assert (x.antennas, said.sample_rate, said.frequency, said.start_time) == (3, 1e3, -9.5, 2.25)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"captures": [{"sample_start": 0, "datetime": "noon"}]}, "'noon', which is not ISO 8601"),
        (
            {
                "extensions": [
                    "a",
                    {"name": "b", "optional": True},
                    {"name": "c", "optional": False},
                ]
            },
            "requires the extension 'c'",
        ),
    ],
)
def test_metadata_that_cannot_be_used_is_reported_and_costs_no_samples(
    samples, read, fields, warning
):
    with pytest.warns(UserWarning, match=warning):
        assert_array_equal(read(store("x", samples, **fields)), samples)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": None}, "lacks core:datatype"),
        ({"massiveura:beacon": "yes"}, "must be true or false"),
        ({"Sample_Rate": 1, "sample_rate": 2}, "given twice, with different values"),
        ({"sample_rate": "fast"}, "sample_rate must be a finite number, not 'fast'"),
    ],
)
def test_a_field_that_is_needed_and_wrong_is_named(samples, read, fields, cause):
    with pytest.raises(ValueError, match=cause):
        read(store("x", samples, **fields))


def test_arguments_stand_in_for_missing_or_wrong_fields(samples, read):
    path = store("x", samples, datatype=None, sample_rate="fast")
    assert_array_equal(read(path, datatype="cf32", sample_rate=1e3), samples)


def list_streams(streams):
    document = {"collection": core({"version": "1.0.0", "streams": streams})}
    Path("all.sigmf-collection").write_text(json.dumps(document))
    return "all.sigmf-collection"


def test_an_older_collection_lists_names_with_their_hashes(samples, read):
    store("a", samples[:, :1]), store("b", samples[:, 1:])
    path = list_streams([["b.sigmf-meta", "hash"], ["a", "hash"]])
    assert_array_equal(read(path), samples[:, [1, 2, 0]])


@pytest.mark.parametrize(
    ("streams", "cause"),
    [
        ([], "must list the recordings"),
        ("a", "must list the recordings"),
        (["a", {"name": "a"}], "lists a recording twice"),
        (["a", "b"], "lists 'b', but its .sigmf-meta file is missing"),
    ],
)
def test_a_collection_that_lists_the_wrong_files_is_refused(samples, read, streams, cause):
    store("a", samples)
    with pytest.raises(ValueError, match=cause):
        read(list_streams(streams))


def test_files_that_are_not_parts_of_one_recording_are_refused(samples, read):
    early = store("a", samples, [{"sample_start": 0, "global_index": 0}])
    late = store("b", samples[:, :2], [{"sample_start": 0, "global_index": 300}])
    with pytest.raises(ValueError, match="shares no samples"):
        read([early, late], consecutive=False, antennas=5)
    with pytest.raises(ValueError, match="hold different antennas"):
        read([early, late], consecutive=True)


def test_a_capture_that_starts_after_the_last_sample_adds_no_gap(samples):
    captures = [{"sample_start": 0}, {"sample_start": 300, "global_index": 400}]
    paths = [store("a", samples, captures), store("b", samples)]
    with open_recording(paths, consecutive=True) as recording:
        index, block = list(recording.blocks())[-1]
    assert index + len(block) == 600


def test_the_extensions_document_lists_exactly_the_keys_that_are_written(samples):
    generated = mu.Codebook.generate("sphere", 16, 64, seed=3)
    own = mu.Codebook.from_matrix(generated.columns(np.arange(64)))
    schemes = [mu.Scheme(16, 6, [0, 3, 4, 6], codebook=book) for book in (generated, own)]
    written, versions = set(), set()
    for sent in (*schemes, mu.Scheme.preset("aloha-fsk"), generated, own):
        known = Description(sent, 1e6, 8, 0.35, False, 915e6, Fraction(1), 1e3, sent is own, 1)
        write_recording("x", [samples], known, overwrite=True)
        document = json.loads(Path("x.sigmf-meta").read_text())
        versions.add(document["global"]["core:extensions"][0]["version"])
        for item in (document["global"], *document["captures"], *document["annotations"]):
            for key in (key for key in item if not key.startswith("core:")):
                written |= {key, *(item[key] if isinstance(item[key], dict) else ())}
    text = (Path(__file__).parents[2] / "docs/massiveura.sigmf-ext.md").read_text("utf-8")
    assert set(re.findall(r"`((?:massiveura:)?\w+)`", text)) - written == {
        "massiveura",
        "scheme",
        "pilots",
    }
    assert all(f"`{key}`" in text for key in written)
    assert max(versions) in text.splitlines()[0]
