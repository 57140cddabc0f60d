"""Payload lists as people type and save them."""

import io
from pathlib import Path

import pytest

import massiveura as mu
from massiveura.recordings import hex_payload, read_payloads, text_payload

SCHEME = mu.Scheme(16, 10, [0, 2, 0])  # 28 bits


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_lists_read_the_same_however_they_were_saved(encoding, newline):
    lines = [
        "Payload",
        "# meters",
        "deadbee0",
        "",
        " 0xDEADBEE0 # again",
        '"de:ad:be:e0",',
        "0x00 0x01 0x02 0x30",
    ]
    Path("hex").write_bytes(newline.join(lines).encode(encoding))
    Path("text").write_bytes(newline.join(["", "#1", " ", "né ", ""]).encode(encoding))
    assert read_payloads(SCHEME, "hex") == [b"\xde\xad\xbe\xe0"] * 3 + [b"\0\1\2\x30"]
    assert read_payloads(SCHEME, "text", text=True) == [b"#1\0\0", b"n\xc3\xa9\0"]


@pytest.mark.parametrize(
    ("digits", "message"),
    [
        ("dead", "4 hex digits"),
        ("deadbee000", "10 hex digits"),
        ("deadbeef", "spare bits"),
        ("hello", "not hexadecimal"),
        ("dead0xbee0", "not hexadecimal"),
        ("-deadbee0", "not hexadecimal"),
    ],
)
def test_hex_is_never_cut_or_padded(digits, message):
    with pytest.raises(ValueError, match=message):
        hex_payload(SCHEME, digits)


def test_text_must_fit_in_whole_bytes():
    with pytest.raises(ValueError, match="takes 4 bytes, but the scheme carries 3"):
        text_payload(SCHEME, "abc0")


@pytest.mark.parametrize(
    ("text", "message"), [("00000000\n\nxyz", "line 3"), ("\n", "no payloads")]
)
def test_a_bad_list_names_its_line(text, message):
    Path("list").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_payloads(SCHEME, "list")


def test_a_list_may_come_through_standard_input(monkeypatch):
    text = io.BytesIO("deadbee0\r\n".encode("utf-16"))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(text))
    assert read_payloads(SCHEME, "-") == [b"\xde\xad\xbe\xe0"]


def test_a_list_past_the_documented_limit_is_refused_unread():
    with open("x", "wb") as file:
        file.truncate(64 * 2**20 + 1)
    with pytest.raises(ValueError, match="larger than the limit of 64 MiB"):
        read_payloads(SCHEME, "x")
