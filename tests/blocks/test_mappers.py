import socket

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, massiveura, pdu
from gnuradio.massiveura.pdus import frame_pdu, make_pdu

import massiveura as mu

A, B, C = b"abc", b"def", b"ghi"


def lanes(scheme, frames, width):
    """What a mapper of `width` lanes should emit for `frames`."""
    padded = [np.pad(scheme.encode(each), ((0, width - len(each)), (0, 0))) for each in frames]
    return np.concatenate(padded, axis=1).T


def test_single_payloads_share_frames_and_are_numbered(bench, scheme):
    mapper = massiveura.codeword_mapper(scheme, max_users=2)
    output, sent = bench.record(mapper, 2), bench.collect(mapper, "sent")
    bench.post(mapper, "payloads", *(make_pdu({}, payload) for payload in (A, B, C)))
    bench.run(chunk=37)
    symbols, tags = output()
    np.testing.assert_array_equal(symbols, lanes(scheme, [[A, B], [C]], 2))
    assert tags == [(0, "frame", 0), (scheme.frame_length, "frame", 1)]
    assert [(m["frame"], m["count"], data.tobytes()) for m, data in sent()] == [
        (0, 2, A + B),
        (1, 1, C),
    ]


@pytest.mark.parametrize(
    ("messages", "frames"),
    [
        ([A, A, B], [[A], [A, B]]),  # equal payloads in one frame would arrive as one
        ([[A], [], B], [[A], [], [B]]),
        ([A, [B]], [[A], [B]]),
        ([[A, B, C]], [[A, B], [C]]),
    ],
)
def test_framing_loses_nothing(bench, scheme, messages, frames):
    mapper = massiveura.codeword_mapper(scheme, max_users=2)
    output = bench.record(mapper, 2)
    pdus = [frame_pdu(m) if isinstance(m, list) else make_pdu({}, m) for m in messages]
    bench.post(mapper, "payloads", *pdus)
    bench.run()
    np.testing.assert_array_equal(output()[0], lanes(scheme, frames, 2))


def test_a_frame_that_is_not_full_leaves_after_lingering(bench, scheme):
    mapper = massiveura.codeword_mapper(scheme, max_users=5, linger=0.01)
    sent = bench.collect(mapper, "sent")
    bench.chain(mapper, blocks.null_sink(8 * 5))
    bench.top.start()
    bench.post(mapper, "payloads", make_pdu({}, A), done=False)
    bench.until(sent)
    assert sent()[0][1].tobytes() == A


def test_bad_pdus_are_logged_counted_and_skipped(bench, scheme, capfd):
    bad = [
        make_pdu({}, b"ab"),
        make_pdu({}, A + B),
        make_pdu({}, b""),
        make_pdu({}, np.ones(3, np.float32)),
        make_pdu({"count": 2}, A),
        make_pdu({"count": 0}, A),
        make_pdu({"count": "one"}, A),
        pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(1, [1j])),
        pmt.cons(pmt.intern("key"), pmt.from_long(1)),
        pmt.intern("text"),
        pmt.PMT_NIL,
    ]
    mapper = massiveura.codeword_mapper(scheme)
    output = bench.record(mapper, 1)
    bench.post(mapper, "payloads", *bad, make_pdu({}, C))
    bench.run()
    assert mapper.skipped == len(bad)
    assert "has 2 bytes, but the scheme carries 3" in "".join(capfd.readouterr())
    np.testing.assert_array_equal(output()[0], lanes(scheme, [[C]], 1))


def test_the_queue_is_bounded(bench, scheme):
    mapper = massiveura.codeword_mapper(scheme, max_queue=4)
    output = bench.record(mapper, 1)
    payloads = [bytes([0, 0, n]) for n in range(10)]
    bench.post(mapper, "payloads", *(make_pdu({}, payload) for payload in payloads))
    bench.run()
    assert mapper.skipped == 6
    np.testing.assert_array_equal(output()[0], lanes(scheme, [[p] for p in payloads[:4]], 1))


def test_pilot_mapper_sends_each_users_own_pilot(bench):
    rng = np.random.default_rng(0)
    pilots = (rng.standard_normal((8, 20)) + 1j * rng.standard_normal((8, 20))).astype("c8")
    mapper = massiveura.pilot_mapper(mu.Codebook.from_matrix(pilots), max_users=3)
    output = bench.record(mapper, 3)
    bad = [pmt.from_long(20), pmt.from_long(-1), frame_pdu(np.array([4, 4]))]
    good = [pmt.from_long(7), make_pdu({}, np.array([19, 0], np.int32))]
    bench.post(mapper, "users", *bad, *good)
    bench.run()
    np.testing.assert_array_equal(output()[0], pilots[:, [7, 19, 0]])
    assert mapper.skipped == len(bad)


def test_transmitter_gives_each_user_a_scaled_stream(bench, scheme):
    transmitter = massiveura.transmitter(scheme, 2, separate_streams=True, amplitude=0.5)
    outputs = [bench.record((transmitter, port), 1) for port in range(2)]
    bench.post(transmitter, "payloads", frame_pdu([A, B]))
    bench.run()
    for output, symbols in zip(outputs, scheme.encode([A, B]), strict=True):
        np.testing.assert_allclose(output()[0][:, 0], 0.5 * symbols, rtol=1e-6)
        assert output()[1] == [(0, "frame", 0)]


def test_stock_pdu_blocks_connect_at_both_ends(bench, scheme):
    data = list(range(15))
    transmitter = massiveura.transmitter(scheme, max_users=2)
    receiver = massiveura.receiver(scheme, 16)
    channel = massiveura.rayleigh_channel(scheme, 2, 16)
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    to_stream = pdu.pdu_to_tagged_stream(gr.types.byte_t, "packet_len")
    packets = blocks.stream_to_tagged_stream(1, 1, scheme.payload_bytes, "packet_len")
    bench.chain(blocks.vector_source_b(data), packets, to_pdus)
    bench.wire(to_pdus, "pdus", transmitter, "payloads")
    bench.chain(transmitter, channel, receiver)
    bench.wire(receiver, "payloads", to_stream, "pdus")
    output = bench.record(to_stream, 1, np.uint8)
    bench.top.start()
    bench.until(lambda: output()[0].size == len(data))
    assert sorted(output()[0].reshape(-1, 3).tolist()) == np.reshape(data, (-1, 3)).tolist()


def test_a_datagram_to_the_stock_socket_block_is_decoded(bench, scheme):
    network = pytest.importorskip("gnuradio.network")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        address = spare.getsockname()
    server = network.socket_pdu("UDP_SERVER", address[0], str(address[1]))
    transmitter, receiver = massiveura.transmitter(scheme), massiveura.receiver(scheme, 16)
    bench.wire(server, "pdus", transmitter, "payloads")
    bench.chain(transmitter, massiveura.rayleigh_channel(scheme, 1, 16), receiver)
    bench.wire(receiver, "payloads", server, "pdus")
    bench.top.start()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.settimeout(120)
        client.sendto(b"too long", address)
        client.sendto(A, address)
        assert client.recv(100) == A
    assert transmitter.skipped == 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [({"max_users": 0}, "max_users"), ({"linger": -1}, "linger"), ({"max_users": 10**12}, "GiB")],
)
def test_bad_arguments_are_named(scheme, arguments, named):
    with pytest.raises(ValueError, match=named):
        massiveura.codeword_mapper(scheme, **arguments)
