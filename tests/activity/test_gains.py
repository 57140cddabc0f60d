"""The file of known SNRs, as people write it."""

import numpy as np
import pytest
import scipy.io

from massiveura.activity import read_gains

SNRS = [-3.5, 0, 12.25]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "-3.5\r\n0\r\n\r\n1.225e1  # near\r\n",
        "[-3.5, 0, 12.25]",
        "Run 4\nuser,snr_db\n2,12.25\n0,\N{MINUS SIGN}3.5 dB\n1,+0,\n,,\n",
        "place,SNR (dB),user id\nroof 2,-3.5,0\n,0,1\nhall,12.25,2\n",
        "  0   -3.5\n  1    0\n  2   12.25\n",
        "id;SNR\n0;-3,5\n1;0\n2;12,25\n",
        '"-3,5"\n"0"\n"12,25"\n',
    ],
)
def test_text_reads_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "g").write_bytes(text.encode(encoding))
    assert read_gains(tmp_path / "g", 3).tolist() == SNRS


def test_arrays(tmp_path):
    np.save(tmp_path / "g.npy", SNRS)
    scipy.io.savemat(tmp_path / "g.mat", {"g": SNRS})
    assert [read_gains(tmp_path / name, 3).tolist() for name in ("g.npy", "g.mat")] == [SNRS] * 2


@pytest.mark.parametrize(
    "text, cause",
    [
        ("1\n2\n", "holds 2 SNRs, but each of the 3"),
        ("0 1\n2 1\n", "holds 2 SNRs"),
        ("user,snr\n0,\n1,\n2,\n", "ids, but not their SNRs"),
        ("1\nnan\n3\n", "line 2: 'nan' is not a number"),
        ("1 5\n2 5\n3 5\n", "line 3 must hold a new user id from 0 to 2"),
        ("0 5\n0 5\n1 5\n", "line 2 must hold a new user id"),
        ("-3,5\n0\n12,25\n", "line 1 .* write a decimal point"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, cause):
    (tmp_path / "g").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_gains(tmp_path / "g", 3)
