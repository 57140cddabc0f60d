"""WAV, File Meta Sink files, nested arrays, and files in a row, as other programs write them."""

import contextlib
import json
import os
import struct
import warnings
import wave
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from massiveura.recordings import Description, RecordingInfo, open_recording, write_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_gap(samples, at, count):
    return np.insert(samples, [at] * count, np.nan, axis=0)


def chunk(kind, body, size=None):
    return (
        kind
        + struct.pack("<I", len(body) if size is None else size)
        + body
        + b"\0" * (len(body) % 2)
    )


FORMAT = chunk(b"fmt ", struct.pack("<HHIIHH", 3, 6, 100, 2400, 24, 32))


def write_wav(name, *chunks, magic=b"RIFF"):
    Path(name).write_bytes(chunk(magic, b"WAVE" + b"".join(chunks)))
    return name


def auxi(start, stop):
    times = (struct.pack("<8H", 1970, 1, 5, 2, 0, 0, second, 0) for second in (start, stop))
    return chunk(b"auxi", b"".join(times) + struct.pack("<I", 915_000_000))


@pytest.mark.parametrize(
    ("kind", "scale", "zero"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_wav_of_every_type(samples, read, kind, scale, zero):
    wavfile.write("x.wav", 250_000, (samples.view("f4").astype(float) * scale + zero).astype(kind))
    assert_array_equal(read("x.wav"), samples)
    assert RecordingInfo.of("x.wav").sample_rate == 250_000


def test_wav_of_24_bits(samples, read):
    octets = (samples.view("f4") * 2**23).astype("<i4").view("u1").reshape(-1, 4)
    with wave.open("x.wav", "wb") as file:
        file.setparams((6, 3, 100, 0, "NONE", ""))
        file.writeframes(octets[:, :3].tobytes())
    assert_array_equal(read("x.wav"), samples)


def test_rf64_with_an_extensible_format_and_chunks_around_the_samples(samples, read):
    data = samples.tobytes()
    extensible = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 6, 100, 2400, 24, 32, 22, 32, 0, 3)
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 300, 0))
    parts = [sizes, chunk(b"fmt ", extensible), chunk(b"JUNK", b"odd"), auxi(7, 10)]
    write_wav(
        "x", *parts, chunk(b"data", data, 2**32 - 1), chunk(b"LIST", b"x" * 48), magic=b"RF64"
    )
    assert_array_equal(read("x"), samples)
    with open_recording("x") as recording:
        said = recording.description
    assert (said.start_time, said.frequency) == (86_407, 915e6)


@pytest.mark.parametrize("size", [0, 2400, 2**31 - 1, 2**32 - 1])
def test_a_wav_size_that_was_never_brought_up_to_date_loses_nothing(samples, read, size):
    assert_array_equal(
        read(write_wav("x", FORMAT, chunk(b"data", samples.tobytes(), size))), samples
    )


@pytest.mark.parametrize("trailer", [b"", chunk(b"LIST", b"x" * 48)], ids=["bare", "trailer"])
def test_a_wav_size_that_wrapped_at_4_gib_loses_nothing_and_adds_nothing(samples, trailer):
    length = 2**32 // 24 + 100_000
    # Where the stated size ends, the samples happen to look like another chunk.
    stated = chunk(b"data", bytes(24 * length % 2**32)) + chunk(b"LIST", b"")
    with open(write_wav("x", FORMAT, stated), "r+b") as file:
        file.seek(44 + 24 * length - samples.nbytes)  # leaves a hole, which takes no room
        file.write(samples.tobytes() + trailer)
    with open_recording("x") as recording:
        assert recording.length == length
        end = [block for _, block in recording.blocks(length - len(samples))]
    assert_array_equal(np.vstack(end), samples)


def test_a_wav_that_is_shorter_than_its_times_span_is_reported(samples, read):
    with pytest.warns(UserWarning, match="6 s less"):
        read(write_wav("x", FORMAT, auxi(0, 9), chunk(b"data", samples.tobytes())))


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize(("kind", "scale", "zero"), [("u1", 128, 128), ("i2", 2**15, 0)])
def test_wav_as_the_sigmf_package_converts_it(samples, read, kind, scale, zero, in_place):
    converter = pytest.importorskip("sigmf.convert.wav")
    wavfile.write("x.wav", 100, (samples[:, :1].copy().view("f4") * scale + zero).astype(kind))
    converter.wav_to_sigmf("x.wav", "y", create_ncd=in_place)
    assert_array_equal(read("y"), samples[:, :1])


def test_a_wav_cut_anywhere_gives_a_prefix_or_a_plain_error(samples, read):
    warnings.filterwarnings("ignore", ".*cut off")
    whole = Path(write_wav("x", FORMAT, chunk(b"data", samples.tobytes()))).read_bytes()
    for size in range(12, 120):
        Path("x").write_bytes(whole[:size])
        if size < 44 + 24:
            with pytest.raises(ValueError, match="^x "):
                read("x")
        else:
            assert_array_equal(read("x"), samples[: (size - 44) // 24])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (None, "without a format"),
        ((1, 1, 100, 200, 2, 16), "a WAV file of 1 channel\\b"),
        ((1, 3, 100, 600, 6, 16), "a WAV file of 3 channels"),
        ((7, 2, 100, 200, 2, 8), r"compressed WAV file \(format 7\)"),
    ],
)
def test_a_wav_without_plain_i_and_q_is_refused(read, fields, cause):
    stated = chunk(b"fmt ", struct.pack("<HHIIHH", *fields)) if fields else b""
    with pytest.raises(ValueError, match=cause):
        read(write_wav("x", stated, chunk(b"data", bytes(240))))


def test_a_mono_wav_holds_what_the_user_says_and_xml_for_a_time_is_passed_over(samples, read):
    mono, note = chunk(b"fmt ", struct.pack("<HHIIHH", 7, 1, 0, 0, 1, 8)), b"<?xml " * 20
    write_wav("x", mono, chunk(b"auxi", note), chunk(b"data", samples[:, 0].tobytes()))
    assert_array_equal(read("x", datatype="cf32"), samples[:, :1])
    with open_recording("x", datatype="cf32") as recording:
        assert recording.description == Description()


@pytest.fixture
def meta_sink():
    """Record with GNU Radio's own block, at 1000 samples a second and in segments of 70."""
    gr, blocks, pmt = (pytest.importorskip(n) for n in ("gnuradio.gr", "gnuradio.blocks", "pmt"))

    def tag(offset, key, value):
        if key == "rx_time":
            value = pmt.make_tuple(pmt.from_uint64(int(value)), pmt.from_double(value % 1))
        return gr.python_to_tag(
            [offset, pmt.intern(key), pmt.to_pmt(value) if key != "rx_time" else value]
        )

    def record(items, tags, detached, rate=1000):
        is_short = items.dtype == "i2"
        make = blocks.vector_source_s if is_short else blocks.vector_source_c
        source = make(items.ravel().tolist(), False, items.shape[1], [tag(*each) for each in tags])
        kind = blocks.GR_FILE_SHORT if is_short else blocks.GR_FILE_FLOAT
        sink = blocks.file_meta_sink(
            items[0].nbytes, "x.dat", rate, 1, kind, not is_short, 70, pmt.make_dict(), detached
        )
        flowgraph = gr.top_block()
        flowgraph.connect(source, sink)
        flowgraph.run()
        sink.close()

    return record


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("shorts", [False, True])
def test_file_meta_sink_with_an_overflow_after_a_retune(samples, read, meta_sink, detached, shorts):
    tags = [(0, "rx_time", 50.5), (0, "rx_freq", 9e8), (30, "rx_freq", 8e8)]
    tags += [(120, "rx_time", 50.62), (200, "rx_time", 50.707)]
    meta_sink((samples.view("f4") * 2**15).astype("i2") if shorts else samples, tags, detached)
    assert_array_equal(read(os.listdir()), with_gap(samples, 200, 7))
    with open_recording("x.dat") as recording:
        assert recording.description == Description(None, 1000, frequency=9e8, start_time=50.5)


def test_file_meta_sink_of_interleaved_antennas_counts_items_in_its_rate(samples, read, meta_sink):
    tags = [(0, "rx_time", 1.0), (3 * 200, "rx_time", 1.207)]
    meta_sink(samples.reshape(-1, 1), tags, False, rate=3000)
    with pytest.warns(UserWarning, match="states 1 antenna, not the 3 given"):
        assert_array_equal(read("x.dat", antennas=3), with_gap(samples, 200, 7))
    assert RecordingInfo.of("x.dat", antennas=3).sample_rate == 1000


def test_file_meta_sink_that_was_told_a_wrong_rate(samples, read, meta_sink):
    meta_sink(samples, [(0, "rx_time", 1.0), (200, "rx_time", 1.207)], False, rate=32)
    assert_array_equal(read("x.dat", sample_rate=1000), with_gap(samples, 200, 7))


@pytest.mark.parametrize("back", [1, 2])
def test_file_meta_sink_without_a_rate_reports_a_clock_that_is_set_back(
    samples, read, meta_sink, back
):
    meta_sink(samples[:40], [(0, "rx_time", 5.0), (20, "rx_time", 5.0 - back)], False)
    for header in (0, 1):
        restate(b"rx_rate\x04", struct.pack(">d", 0), header)
    with pytest.warns(UserWarning, match=f"goes back by {back}.02 s"):
        assert_array_equal(read("x.dat", sample_rate=1000), samples[:40])


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink_that_crashed_before_its_last_header_was_filled_in(
    samples, read, meta_sink, detached
):
    meta_sink(samples, [], detached)
    path = Path("x.dat.hdr" if detached else "x.dat")
    before, key, after = path.read_bytes().rpartition(b"bytes\x0b")
    path.write_bytes(before + key + bytes(8) + after[8:])
    assert_array_equal(read("x.dat"), samples)


def restate(key, value, header=0):
    """Overwrite a number in one of the headers of x.dat."""
    parts = Path("x.dat").read_bytes().split(key)
    parts[header + 1] = value + parts[header + 1][len(value) :]
    Path("x.dat").write_bytes(key.join(parts))


@pytest.mark.parametrize(
    ("key", "value", "warning", "kept"),
    [
        (b"strt\x0b", struct.pack(">Q", 148), "damaged header", 140),
        (b"size\x03", struct.pack(">i", 0), "damaged header", 140),
        (b"bytes", b"\xff", "damaged header", 140),
        (b"rx_rate\x04", struct.pack(">d", 500), "changes its sample rate", 300),
    ],
)
def test_file_meta_sink_with_a_wrong_header_keeps_what_it_can(
    samples, meta_sink, key, value, warning, kept
):
    meta_sink(samples, [], False)
    restate(key, value, header=2)
    with pytest.warns(UserWarning, match=warning), open_recording("x.dat") as recording:
        assert_array_equal(np.vstack([block for _, block in recording.blocks()]), samples[:kept])


def test_file_meta_sink_that_is_cut_off(samples, read, meta_sink):
    meta_sink(samples, [], False)
    os.truncate("x.dat", os.path.getsize("x.dat") - 5 * 24)
    with pytest.warns(UserWarning, match="has 360 of a segment's 480 bytes"):
        assert_array_equal(read("x.dat"), samples[:295])


@pytest.mark.parametrize(
    ("number", "cause"), [(9, "unknown item type 9"), (6, "items of 24 bytes, not cf64")]
)
def test_file_meta_sink_that_was_told_a_wrong_type(samples, read, meta_sink, number, cause):
    meta_sink(samples, [], False)
    restate(b"type\x03", struct.pack(">i", number))
    with pytest.raises(ValueError, match=cause):
        read("x.dat")
    warnings.filterwarnings("ignore", "using `datatype`")
    assert_array_equal(read("x.dat", datatype="cf32"), samples)


def test_file_meta_sink_of_real_numbers_is_refused(read, meta_sink):
    meta_sink(np.ones((10, 1), "i2"), [], False)
    with pytest.raises(ValueError, match="of 2 bytes, and not complex"):
        read("x.dat")


def cell(*arrays):
    contents = np.empty(len(arrays), object)
    for index, array in enumerate(arrays):
        contents[index] = array
    return contents


NESTINGS = {
    "struct": (lambda x: {"run": {"fs": 1e6, "note": "a", "rx": {"iq": x}}}, {}),
    "beside a pilot": (lambda x: {"y": x, "pilot": x[:9, 0]}, {"frame_length": 100}),
    "named": (lambda x: {"s": {"tx": 2 * x, "rx": x}}, {"variable": "s.rx"}),
    "cell of antennas": (lambda x: {"rx": cell(*x.T)}, {}),
    "cell of buffers": (lambda x: {"rx": cell(x[:100], x[100:])}, {"consecutive": True}),
    "struct array": (
        lambda x: {"rx": np.array([(c, 1) for c in x.T], [("iq", "O"), ("g", "O")])},
        {},
    ),
    "numbered": (lambda x: {"ch10": x[:, 2], "ch2": x[:, 1], "ch1": x[:, 0]}, {}),
    "listed": (lambda x: dict(zip("cab", x.T, strict=True)), {"variable": "c,a,b"}),
    "I and Q": (lambda x: {"Q": x.imag, "I": x.real, "t": np.arange(300.0)}, {}),
    "frames": (lambda x: {"y": x.reshape(6, 50, 3).transpose(1, 2, 0)}, {"antennas": 3}),
    "frames from NumPy": (lambda x: {"y": x.reshape(6, 50, 3)}, {"antennas": 3}),
    "short frames": (
        lambda x: {"y": x.reshape(50, 6, 3).transpose(1, 2, 0)},
        {"layout": "time,antennas,frames"},
    ),
    "axis of I and Q": (lambda x: {"y": np.stack([x.real, x.imag], 2)}, {}),
    "columns of I and Q": (lambda x: {"y": x.view("f4")}, {"antennas": 3}),
}


@pytest.mark.parametrize(("nest", "settings"), NESTINGS.values(), ids=NESTINGS)
@pytest.mark.parametrize("compressed", [False, True])
def test_what_matlab_users_save(samples, read, nest, settings, compressed):
    scipy.io.savemat("x.mat", nest(samples), do_compression=compressed)
    assert_array_equal(read("x.mat", **settings), samples)


def test_one_antenna_with_a_column_for_each_buffer(samples, read):
    scipy.io.savemat("x.mat", {"y": samples[:, 0].reshape(6, 50).T})
    assert_array_equal(read("x.mat", antennas=1), samples[:, :1])


def test_a_cell_in_a_struct_of_version_7_3(samples, read):
    h5py = pytest.importorskip("h5py")
    with h5py.File("x.mat", "w", userblock_size=512) as file:
        pairs = [
            np.rec.fromarrays([c.real[None], c.imag[None]], names="real,imag") for c in samples.T
        ]
        held = [
            file.create_dataset(f"#refs#/{n}", data=p) for n, p in zip("cba", pairs, strict=True)
        ]
        rx = file.create_dataset("run/rx", data=[[item.ref for item in held]], dtype=h5py.ref_dtype)
        rx.attrs["MATLAB_class"] = b"cell"
    assert_array_equal(read("x.mat"), samples)
    assert_array_equal(read("x.mat", variable="run.rx{2}"), samples[:, [1]])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(samples, read, save):
    save("x.npz", samps=samples.T.copy(), rate=1e6, notes={"gain": 3})
    assert_array_equal(read("x.npz"), samples)


@pytest.mark.parametrize(
    ("layout", "order"),
    [
        ("antennas-first", (1, 0, 2)),
        ("iq,antennas,time", (2, 1, 0)),
        ("time,iq,antennas", (0, 2, 1)),
    ],
)
def test_raw_samples_in_any_order(samples, read, layout, order):
    (samples.view("f4") * 128 + 128).astype("u1").reshape(-1, 3, 2).transpose(order).tofile("x.cu8")
    assert_array_equal(read("x.cu8", antennas=3, layout=layout), samples)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("x.npy", {"layout": "antennas,iq"}, "layout must be"),
        ("x.npy", {"layout": "time,time"}, "layout must be"),
        ("x.npy", {"layout": "time,rows"}, "layout must be"),
        ("x.npy", {"layout": "time,iq"}, "must be 2 real numbers"),
        ("x.npy", {"layout": "time-first", "antennas": 2}, "fit 2 antennas in the layout time-"),
        ("x.npy", {"skew": (0, 1)}, "skew"),
        ("one.npy", {}, "holds no samples"),
        ("x.cf32", {"layout": "frames,time", "antennas": 3}, "can have frames"),
        ("x.sigmf", {}, "not a readable SigMF archive"),
        ([], {}, "at least one file"),
    ],
)
def test_a_reading_that_does_not_fit_the_file_is_refused(samples, read, name, settings, cause):
    np.save("x.npy", samples), np.save("one.npy", samples[:1, 0])
    samples.tofile("x.cf32"), samples.tofile("x.sigmf")
    with pytest.raises(ValueError, match=cause):
        read(name, **settings)


def test_a_raw_layout_may_leave_out_the_antennas(samples, read):
    np.stack([samples.real, samples.imag]).tofile("x.cf32")
    assert_array_equal(read("x.cf32", antennas=3, layout="iq,time"), samples)


def test_raw_files_of_two_antennas_each(samples, read):
    wide = np.hstack([samples, -samples[:, :1]])
    wide[:, :2].tofile("a")
    wide[:, 2:].tofile("b")
    assert_array_equal(read(["a", "b"], antennas=4), wide)


def test_text_is_not_taken_for_samples(samples, read):
    np.savetxt("x.csv", samples.view("f4")[:, :2], delimiter=",", header="I,Q")
    with pytest.raises(ValueError, match="is text"):
        read("x.csv", antennas=1)


@pytest.mark.parametrize(("names", "given"), [("x9 x10", "x10 x9"), ("mon fri", "mon fri")])
def test_consecutive_raw_files_may_be_split_inside_a_sample(samples, read, names, given):
    for name, data in zip(names.split(), np.split(samples.view("u1").ravel(), [1001]), strict=True):
        data.tofile(name)
    assert_array_equal(read(given.split(), antennas=3, consecutive=True), samples)


@pytest.mark.parametrize("lost", [0, 7])
def test_files_whose_times_follow_each_other_are_consecutive_unless_overruled(samples, read, lost):
    for name, part, first in [("a", samples[:150], 0), ("b", samples[150:], 150 + lost)]:
        write_recording(
            name,
            [part],
            Description(None, 1e4, start_time=5 + Fraction(first, 10**4) + Fraction(1, 10**6)),
        )
    assert_array_equal(read(["a", "b"]), with_gap(samples, 150, lost))
    with pytest.warns(UserWarning, match="different start times"):
        assert read(["a", "b"], consecutive=False, antennas=6).shape == (150, 6)


def test_the_offset_of_a_split_recording_shows_a_loss_between_files(samples, read):
    for name, part, offset in [("a", samples[:150], 0), ("b", samples[150:], 155)]:
        path, _ = write_recording(name, [part])
        document = json.loads(path.read_text())
        document["global"]["core:offset"] = offset
        path.write_text(json.dumps(document))
    assert_array_equal(read(["a", "b"]), with_gap(samples, 150, 5))


def test_skew_and_swap_are_undone_on_each_side_of_a_gap(samples, read):
    path, _ = write_recording("x", [1j * samples.conj()])
    document = json.loads(path.read_text())
    document["captures"].append({"core:sample_start": 200, "core:global_index": 203})
    path.write_text(json.dumps(document))
    expected = []
    for run in (samples[:200], samples[200:]):
        columns = [np.pad(c[lag:], (0, lag)) for c, lag in zip(run.T, (70, 0, 1), strict=True)]
        expected.append(np.stack(columns, 1))
    mended = read("x", swap_iq=True, skew=(68, -2, -1))
    assert_array_equal(mended, with_gap(np.vstack(expected), 200, 3))


@pytest.mark.parametrize(("memory", "fits"), [(2 * 16 * 300, True), (2 * 16 * 300 - 2, False)])
def test_a_frame_that_is_read_whole_must_fit_in_half_the_memory(
    samples, read, monkeypatch, memory, fits
):
    np.save("x.npy", samples.astype(complex).reshape(3, 100, 3))
    monkeypatch.setattr("massiveura.memory.total_bytes", lambda: memory)
    with contextlib.nullcontext() if fits else pytest.raises(ValueError, match="one slice of"):
        assert_array_equal(read("x.npy", layout="frames,time,antennas"), samples)
