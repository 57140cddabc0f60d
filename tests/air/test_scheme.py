import codecs

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import massiveura as mu


@pytest.mark.parametrize(
    ("name", "slots", "bits", "rate"),
    [("L100", 32, 96, 0.25), ("L200", 16, 100, 0.42), ("L320", 10, 99, 0.52)],
)
def test_presets_are_the_table_of_the_paper(name, slots, bits, rate):
    scheme = mu.Scheme.preset(name)
    assert (scheme.slots, scheme.payload_bits, scheme.frame_length) == (slots, bits, 3200)
    assert bits / (slots * scheme.section_bits) == pytest.approx(rate, abs=0.005)


@settings(max_examples=60)
@given(st.data())
def test_any_profile_returns_its_payloads(data):
    bits = data.draw(st.integers(1, 14))
    profile = [0, *data.draw(st.lists(st.integers(0, bits), max_size=20))]
    scheme = mu.Scheme(4, bits, profile, seed=data.draw(st.integers(0, 2**63 - 1)))
    values = data.draw(st.lists(st.integers(0, 2**scheme.payload_bits - 1), max_size=4))
    spare = -scheme.payload_bits % 8
    payloads = [(value << spare).to_bytes(scheme.payload_bytes, "big") for value in values]
    assert scheme.payloads(scheme.columns(payloads)) == payloads


def test_mixing_is_one_to_one():
    scheme = mu.Scheme(4, 11, [0])
    columns = scheme.columns([(value << 5).to_bytes(2, "big") for value in range(2048)])
    assert sorted(columns.ravel()) == list(range(2048))


def test_counting_payloads_look_random_to_the_tree_code():
    scheme = mu.Scheme.preset("L100")
    columns = scheme.columns([number.to_bytes(12, "big") for number in range(2048)])
    assert stats.chisquare(np.bincount(columns[:, 0] >> 6)).pvalue > 0.001
    # A linear mixing would make the sum of three counters' codewords that of a fourth.
    assert (columns[0] ^ columns[1] ^ columns[2] != columns[3]).any()


@pytest.mark.parametrize("allocation", ["flat", "decaying", [4, 1, 1]])
def test_slots_share_unit_power_as_allocated(allocation):
    scheme = mu.Scheme(16, 8, [0, 4, 4], "sphere", slot_powers=allocation)
    frames = scheme.encode([b"ab", b"cd"])
    powers = np.mean(abs(frames.reshape(2, 3, 16)) ** 2, axis=(0, 2))
    assert frames.dtype == np.complex64
    assert powers.mean() == pytest.approx(1, rel=1e-5)
    if allocation == "decaying":
        assert powers[0] > powers[1] > powers[2]
    else:
        assert powers == pytest.approx([1, 1, 1] if allocation == "flat" else [2, 0.5, 0.5])


@pytest.mark.parametrize(
    ("payloads", "cause"),
    [
        ([bytes(12)], "12 bytes, but the scheme carries 13"),
        ([bytes(13), bytes(12) + b"\x01"], r"payloads\[1\] has more than 100 bits"),
        (["thirteen char"], "must be bytes"),
        (bytes(13), "list of bytes"),
    ],
)
def test_a_wrong_payload_is_refused(payloads, cause):
    with pytest.raises(ValueError, match=cause):
        mu.Scheme.preset("L200").encode(payloads)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"parity_bits": [1, 2]}, r"parity_bits\[0\] must be 0"),
        ({"parity_bits": [0, 9]}, r"parity_bits\[1\] must be an integer from 0 to 8"),
        ({"parity_bits": []}, "number of slots"),
        ({"parity_bits": 3}, "must be a list"),
        ({"section_bits": 60}, "section_bits"),
        ({"slot_powers": [1, 0]}, "positive"),
        ({"thresholds": [0.1, 0.2, 0.3]}, "one a slot"),
        ({"codebook": mu.Codebook.generate("dft", 16, 100)}, "16 x 256"),
    ],
)
def test_an_impossible_scheme_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        mu.Scheme(**{"slot_length": 16, "section_bits": 8, "parity_bits": [0, 4], **change})


@pytest.mark.parametrize(
    "codebook",
    [
        "unit-modulus",
        mu.Codebook.generate("dft", 6, 16, seed=99),
        mu.Codebook.from_matrix(np.random.default_rng(0).normal(size=(6, 16)) * 7),
    ],
)
def test_a_saved_scheme_sends_the_same_frames(tmp_path, codebook):
    scheme = mu.Scheme(6, 4, [0, 2, 2], codebook, 5, "decaying", [0.1, 0.2, 0.3])
    scheme.save(tmp_path / "scheme.toml")
    loaded = mu.Scheme.load(tmp_path / "scheme.toml")
    assert loaded == scheme
    assert (loaded.encode([b"x"]) == scheme.encode([b"x"])).all()


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
        lambda text: text.upper().encode(),
    ],
)
def test_a_scheme_file_reads_alike_however_it_was_saved(tmp_path, resave):
    path, scheme = tmp_path / "scheme.toml", mu.Scheme.preset("L100", "sphere", 3)
    scheme.save(path)
    path.write_bytes(resave(path.read_text()))
    assert mu.Scheme.load(path) == scheme


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("slot_length", "slot_lenght", "'slot_lenght'; did you mean 'slot_length'"),
        ("version = 1", "version = 4\nnovelty = 1", "version 4"),
        ("version = 1", 'version = 2\nmodulation = "gmsk"', "needs version = 3"),
        ("section_bits = 12", "", "lacks section_bits"),
        ("seed = 0", "seed = 0\nSEED = 1", "given twice"),
        ("seed = 0", "seed =", "not valid TOML"),
    ],
)
def test_a_faulty_scheme_file_names_its_fault(tmp_path, old, new, cause):
    path = tmp_path / "scheme.toml"
    mu.Scheme.preset("L100").save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        mu.Scheme.load(path)


def test_another_scheme_is_overwritten_only_on_request(tmp_path):
    path, first, second = tmp_path / "s.toml", mu.Scheme.preset("L100"), mu.Scheme.preset("L200")
    first.save(path)
    first.save(path)
    with pytest.raises(FileExistsError):
        second.save(path)
    assert mu.Scheme.load(path) == first
    second.save(path, overwrite=True)
    assert mu.Scheme.load(path) == second
    assert list(tmp_path.iterdir()) == [path]


def test_payloads_takes_lists_and_refuses_what_is_no_path():
    scheme = mu.Scheme(32, 8, [0, 4, 4, 8])
    assert scheme.payloads(scheme.columns([b"hi"]).tolist()) == [b"hi"]
    for columns in ([1, 2, 3, 4], [[1, 2, 3, 256]], [[1, 2, 3, 4, 5]], np.ones((1, 4))):
        with pytest.raises(ValueError, match=r"from 0 to 255, of shape \(users, 4\)"):
            scheme.payloads(columns)
