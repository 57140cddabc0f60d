"""Frames, packets and pilots at several sites, through the stream receiver and what it serves."""

import json

import numpy as np
import pytest

import massiveura as mu
from massiveura.activity import detect_active
from massiveura.cli.main import main
from massiveura.radio import Frame, StreamReceiver, Waveform

SCHEME, ALOHA = mu.Scheme.preset("testbed"), mu.Scheme.preset("aloha")
BOOK = mu.Codebook.generate("dft", length=50, size=500)
BARE = Waveform(1)


def gaussian(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def frames_of(receiver, samples, chunk=3000):
    pieces = np.split(samples, range(chunk, len(samples), chunk))
    events = [event for piece in pieces for event in receiver.push(piece)] + receiver.flush()
    return [event for event in events if isinstance(event, Frame) and event.result.payloads]


def pilot_slots(gains_of, users, snr_db):
    """Each slot's users and their loudest sites, and the samples of 6 sites of 3 antennas."""
    rng, truth, slots = np.random.default_rng(0), [], []
    for _ in range(16):
        active, gains = rng.choice(BOOK.size, users, replace=False), gains_of(rng, users, 6)
        channels = gaussian(rng, users, 18) * np.sqrt(gains * 10 ** (snr_db / 10)).repeat(3, 1)
        slots.append(BOOK.columns(active) @ channels + gaussian(rng, BOOK.length, 18))
        truth.append(dict(zip(active, gains.argmax(axis=1), strict=True)))
    return truth, np.array(slots, np.complex64)


def errors(truth, found):
    return sum(len(sent.keys() ^ set(users)) for sent, users in zip(truth, found, strict=True))


def test_a_stream_of_frames_locks_with_a_dead_site_and_an_idle_one(spread_air):
    labels = np.arange(9) // 3
    frames = [spread_air(SCHEME, 8, labels, 8, "frame", seed) for seed in range(3)]
    heard = np.vstack([samples for _, _, samples in frames])[700:]
    idle = gaussian(np.random.default_rng(0), len(heard), 3)
    receiver = StreamReceiver(SCHEME, 15, BARE, sites=5)
    found = frames_of(receiver, np.hstack([0 * idle, heard, idle]))
    assert [set(frame.result.payloads) for frame in found] == [set(f[0]) for f in frames[1:]]
    assert receiver.status.dead_antennas == (0, 1, 2)
    powers = found[-1].result.site_powers
    assert not powers[:, 0].any() and set(powers.argmax(axis=1)) <= {1, 2, 3}
    with pytest.raises(ValueError, match="cannot change"):
        receiver.update(sites=3)


def test_packets_that_only_their_own_site_hears_come_once_and_in_order():
    rng, sites, length = np.random.default_rng(0), 8, ALOHA.frame_length
    samples, sent = gaussian(rng, 7 * length, 2 * sites), {}
    for start in range(100, 5 * length, length // 4):
        payload, site = rng.bytes(12), rng.integers(sites)
        channel = np.exp(2j * np.pi * rng.random(2)) * ALOHA.snr(0.5) ** 0.5
        samples[start:, 2 * site :][:length, :2] += np.outer(ALOHA.encode([payload]), channel)
        sent[payload] = site
    as_one = frames_of(StreamReceiver(ALOHA, 2 * sites, BARE), samples)
    found = frames_of(StreamReceiver(ALOHA, 2 * sites, BARE, sites=sites), samples)
    alone = [frames_of(StreamReceiver(ALOHA, 2, BARE), site) for site in np.hsplit(samples, sites)]
    payloads = [frame.result.payloads[0] for frame in found]
    assert payloads == [payload for payload in sent if payload in payloads]
    assert set(payloads) >= {frame.result.payloads[0] for site in alone for frame in site}
    assert len(payloads) > len(as_one)
    assert [frame.result.site_powers.argmax() for frame in found] == [*map(sent.get, payloads)]
    assert [frame.number for frame in found] == list(range(len(found)))


def test_a_packet_that_all_sites_hear_comes_once_across_a_pause():
    rng, payload = np.random.default_rng(0), bytes(range(12))
    samples = gaussian(rng, 6 * ALOHA.frame_length, 4)
    for start in (100, 3 * ALOHA.frame_length):
        samples[start:][: ALOHA.frame_length] += np.outer(ALOHA.encode([payload]), [1, 1j, 2, -2])
    receiver, cut = StreamReceiver(ALOHA, 4, BARE, sites=2), ALOHA.frame_length + 200
    early = receiver.push(samples[:cut])
    receiver.pause()
    (first,) = [event for event in early + receiver.drain() if isinstance(event, Frame)]
    (second,) = frames_of(receiver, samples[cut:])
    assert first.result.payloads == second.result.payloads == [payload]
    assert second.result.site_powers[0] == pytest.approx([1, 4], rel=0.2)


def test_pilots_are_detected_better_than_by_each_site_or_by_one_array(ring):
    truth, slots = pilot_slots(ring, 50, -10)
    found = detect_active(BOOK, slots, sites=6)
    alone = zip(*(detect_active(BOOK, site) for site in np.split(slots, 6, 2)), strict=True)
    alone = errors(truth, [np.concatenate([each.users for each in slot]) for slot in alone])
    as_one = errors(truth, [slot.users for slot in detect_active(BOOK, slots)])
    assert errors(truth, [slot.users for slot in found]) < min(alone, as_one / 3)
    loudest = zip(found[0].users, found[0].site_powers.argmax(axis=1), strict=True)
    assert sum(truth[0].get(user) == site for user, site in loudest) > 35


def test_a_run_that_is_mostly_silence_still_gives_its_pilots(ring):
    truth, slots = pilot_slots(ring, 10, -3)
    slots[2:] = 0
    found = [slot.users for slot in detect_active(BOOK, slots, sites=6)]
    assert errors(truth[:2] + [{}] * 14, found) <= 1


def test_pilots_on_an_array_that_stands_together_lose_nothing():
    _, slots = pilot_slots(lambda rng, *shape: np.ones(shape), 30, -8)
    told, plain = detect_active(BOOK, slots, sites=6), detect_active(BOOK, slots)
    assert [slot.payloads for slot in told] == [slot.payloads for slot in plain]


def test_the_commands_print_the_powers(spread_air, ring, tmp_path, capsys):
    def lines(command, samples, *options):
        np.save(tmp_path / "x.npy", samples)
        shared = "--samples-per-symbol", "1", "--timing", "aligned"
        assert main([command, str(tmp_path / "x.npy"), *shared, *options]) == 0
        return list(map(json.loads, capsys.readouterr().out.splitlines()))

    sent, powers, samples = spread_air(SCHEME, 4, np.array([1, 0, 0, 1]), 20, "slot")
    found = lines("decode", samples, "--scheme", "testbed", "--sites", "roof,hall,hall,roof")
    loudest = {bytes.fromhex(line["payload"]): np.argmax(line["site_power"]) for line in found}
    assert loudest == dict(zip(sent, powers.argmax(axis=1), strict=True))
    truth, slots = pilot_slots(ring, 5, 0)
    found = lines("detect", slots.reshape(-1, 18), "--pilots", "50x500", "--sites", "6")
    assert errors(truth, [line["users"] for line in found]) <= 1
    assert np.shape(found[0]["site_powers"]) == (len(found[0]["users"]), 6)


def test_the_blocks_publish_the_powers(spread_air, ring):
    blocks = pytest.importorskip("gnuradio.massiveura")
    from gnuradio import blocks as stock
    from gnuradio import gr
    from gnuradio.massiveura.pdus import pdu_data, pdu_field

    def messages(block, port, samples):
        graph, store, antennas = gr.top_block(), stock.message_debug(), samples.shape[-1]
        graph.connect(stock.vector_source_c(samples.ravel(), False, antennas), block)
        if port == "active":
            graph.connect(block, stock.null_sink(gr.sizeof_gr_complex * antennas))
        graph.msg_connect(block, port, store, "store")
        graph.run()
        return [store.get_message(number) for number in range(store.num_messages())]

    sent, powers, samples = spread_air(SCHEME, 4, np.arange(4) // 2, 20, "slot")
    pdus = messages(blocks.receiver(SCHEME, 4, sites=2), "payloads", samples)
    loudest = {bytes(pdu_data(pdu)): pdu_field(pdu, "site_power").argmax() for pdu in pdus}
    assert loudest == dict(zip(sent, powers.argmax(axis=1), strict=True))
    truth, slots = pilot_slots(ring, 5, 0)
    sync = blocks.frame_sync(BOOK, 18, 1e5, 1, timing="aligned", separate_streams=False, sites=6)
    pdus = messages(sync, "active", slots)
    assert errors(truth, list(map(pdu_data, pdus))) <= 1
    assert pdu_field(pdus[0], "site_powers").size == 6 * len(pdu_data(pdus[0]))
