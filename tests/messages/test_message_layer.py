import hashlib
import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import massiveura as mu
from massiveura.messages import Message, MessageJoiner, max_message_bytes, split_message

TESTBED = mu.Scheme.preset("testbed")
NARROW = mu.Scheme(48, 9, (0, *[5] * 9, 9, 9))  # 45 bits, so one byte a fragment
WIDE = mu.Scheme(16, 8, (0,) * 200)


def join(scheme, payloads):
    joiner = MessageJoiner(scheme)
    outcomes = [outcome for payload in payloads for outcome in joiner.add(payload)]
    outcomes += joiner.flush()
    whole = [outcome.data for outcome in outcomes if isinstance(outcome, Message)]
    return whole, [outcome for outcome in outcomes if not isinstance(outcome, Message)]


def test_the_golden_payloads():
    assert split_message(TESTBED, b"hello") == [b"\x05hello" + bytes(6)]
    text = b"The quick brown fox jumps over the lazy dog"  # its SHA-256 starts d7a8fb b307d7
    payloads = split_message(TESTBED, text)
    assert [payload[:4].hex() for payload in payloads] == [
        *("8035ea3e", "8075ea3e", "80b5ea3e", "80f5ea3e", "8135ea3e", "c175ea3e")
    ]
    assert b"".join(p[4:] for p in payloads) == text + bytes.fromhex("b307d7 80 00")


@pytest.mark.parametrize("scheme", [TESTBED, NARROW, WIDE], ids=["96", "45", "1600"])
def test_every_length_up_to_the_limit_comes_back(scheme):
    limit = max_message_bytes(scheme)
    for length, fill in itertools.product([*range(30), 127, 128, 200, limit], b"\x00\x80\xff"):
        message = bytes([fill]) * length
        assert join(scheme, split_message(scheme, message)) == ([message], [])
    with pytest.raises(ValueError, match=f"at most {limit}"):
        split_message(scheme, bytes(limit + 1))


@settings(max_examples=40, derandomize=True)
@given(st.lists(st.binary(max_size=60), max_size=12), st.integers(0, 99), st.integers(0, 3))
def test_senders_in_any_order_are_never_mixed(messages, seed, losses):
    messages = messages + messages[:2]  # some send the same
    payloads = [payload for message in messages for payload in split_message(TESTBED, message)]
    random.Random(seed).shuffle(payloads)
    whole, rest = join(TESTBED, payloads[losses:])
    assert all(whole.count(message) <= messages.count(message) for message in whole)
    assert len(whole) >= len(messages) - losses
    used = sum(len(split_message(TESTBED, message)) for message in whole)
    assert used + sum(len(each.labels) for each in rest) == len(payloads[losses:])


def test_two_messages_with_one_tag_are_told_apart():
    seen = {}
    for number in itertools.count():
        other = f"{number:06d}".encode() * 5
        tag = int.from_bytes(hashlib.sha256(other).digest()[:3], "big") >> 2
        if (one := seen.setdefault(tag, other)) != other:
            break
    first, second = split_message(TESTBED, one), split_message(TESTBED, other)
    assert first[0][:4] == second[0][:4]
    assert join(TESTBED, itertools.chain(*zip(first, second, strict=True))) == ([one, other], [])
    whole, (loss,) = join(TESTBED, first[:2] + second[2:])
    assert not whole
    assert "do not fit together" in loss.text


def test_an_incomplete_message_is_reported_when_patience_ends():
    joiner, payloads = MessageJoiner(TESTBED, patience=10), split_message(TESTBED, bytes(30))
    for time, index in [(0, 0), (9, 1), (18, 4)]:
        assert joiner.add(payloads[index], time, label=index) == []
    assert joiner.expire(28) == []
    (loss,) = joiner.expire(29)
    assert (loss.kind, loss.labels) == ("incomplete", (0, 1, 4))
    assert "3 of its 5 payloads arrived" in loss.text
    assert joiner.flush() == []


def test_bare_payloads_are_reported_and_a_flood_is_bounded():
    assert join(TESTBED, [b"hello world!"])[1][0].kind == "foreign"
    joiner = MessageJoiner(TESTBED)
    for tag in range(40_000):
        joiner.add((1 << 31 | tag).to_bytes(4, "big") + bytes(8))
    assert len(joiner.flush()) == 2**15


def test_a_scheme_that_is_too_narrow_is_refused():
    with pytest.raises(ValueError, match="at least 40 bits"):
        MessageJoiner(mu.Scheme(32, 8, (0, 0, 0, 0)))


@pytest.mark.parametrize("stray", range(3, 12))
def test_a_short_message_with_anything_in_its_padding_is_foreign(stray):
    payload = bytearray(b"\x02hi" + bytes(9))
    payload[stray] = 1
    whole, (loss,) = join(TESTBED, [bytes(payload)])
    assert (whole, loss.kind) == ([], "foreign")


def test_a_length_that_the_payload_cannot_hold_is_foreign():
    whole, (loss,) = join(TESTBED, [b"\x0bhello world", b"\x0chello world"])
    assert (whole, loss.kind) == ([b"hello world"], "foreign")


@pytest.mark.parametrize(
    ("arrived", "told"), [([0], "1 of its at least 2"), ([1, 3], "2 of its at least 5")]
)
def test_without_its_last_payload_a_message_has_a_least_length(arrived, told):
    payloads = split_message(TESTBED, bytes(40))
    _, (loss,) = join(TESTBED, [payloads[index] for index in arrived])
    assert told in loss.text


def test_text_must_be_encoded_first():
    with pytest.raises(ValueError, match="not str: encode it"):
        split_message(TESTBED, "hello")


def test_a_message_waits_by_the_clocks_of_all_who_heard_it():
    joiner, (first, *rest) = MessageJoiner(TESTBED, 10), split_message(TESTBED, bytes(20))
    assert joiner.add(first, 0, clock="slow") == joiner.add(first, 500, clock="fast") == []
    assert joiner.expire(1e9, "other") == joiner.expire(1e9, "fast") == []
    (message,) = [each for payload in rest for each in joiner.add(payload, 9, clock="slow")]
    assert message.data == bytes(20)
    assert [loss.kind for loss in joiner.expire(20, "slow")] == ["incomplete"]  # the second copy
    assert joiner.flush() == []
