"""A block refuses what it cannot do when it is made, and takes its arguments at their word."""

import numpy as np
import pmt
import pytest
from gnuradio import massiveura
from gnuradio.massiveura.error_counter import Totals
from gnuradio.massiveura.pdus import frame_pdu

import massiveura as mu

PILOTS = mu.Codebook.generate("dft", 8, 20, 0)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: massiveura.traffic_source(7, 1), "a Scheme or a Codebook, not 7"),
        (lambda: massiveura.traffic_source(PILOTS, 21), "from 0 to 20, not 21"),
        (lambda: massiveura.traffic_source(PILOTS, -0.5, "poisson"), "from 0 to 20"),
        (lambda: massiveura.traffic_source(PILOTS, 2.5), "a whole number for a fixed load"),
        (lambda: massiveura.rayleigh_channel("aloha", 1, 1), "PacketChannel"),
        (lambda: massiveura.rayleigh_channel(PILOTS, 1, 1).update(antennas=2), "cannot change"),
        (lambda: massiveura.error_counter(history=0), "history must be"),
        (lambda: massiveura.power_probe(PILOTS, shown=21), "shown must be"),
    ],
)
def test_the_cause_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def drawn(bench, scheme, users, frames, **options):
    source = massiveura.traffic_source(scheme, users, frames=frames, **options)
    pdus = bench.collect(source, "frames")
    bench.post(source, "next", *[pmt.PMT_T] * frames, done=False)
    bench.run()
    return [data for _, data in pdus()]


def test_every_pilot_may_be_active_but_none_twice(bench):
    frames = drawn(bench, PILOTS, 20, 10, load="poisson")
    assert max(map(len, frames)) == 20 and all(
        (np.diff(ids.astype(int)) > 0).all() for ids in frames
    )


def test_readable_payloads_name_distinct_devices_and_their_frame(bench):
    for number, data in enumerate(drawn(bench, "testbed", 200, 2, text=True)):
        devices, frames = zip(*(bytes(row).split() for row in data.reshape(200, 12)), strict=True)
        assert len(set(devices)) == 200 and set(frames) == {b"#%04d" % number}


def test_matched_by_payload_a_message_counts_for_the_frame_that_sent_it(bench):
    counter = massiveura.error_counter(history=3, match="payload")
    errors = bench.collect(counter, "errors")
    sent = [[b"a", b"b"], [b"a"], [b"c", b"d"]]
    decoded = [[b"d", b"a"], [b"a", b"x", b"b"]]
    for port, frames in (("sent", sent), ("decoded", decoded)):
        pdus = (frame_pdu(each, frame=number) for number, each in enumerate(frames))
        bench.post(counter, port, *pdus, done=False)
    bench.top.start()
    for port in ("sent", "decoded"):
        bench.post(counter, port)
    bench.wait()
    assert errors()[-1][1] == pytest.approx([1 / 3, 0, 1 / 2])
    assert counter.totals == Totals(3, 0, 5, 5, 1, 1, pytest.approx(5 / 18))
    counter.reset()
    assert (counter.totals.frames, counter.totals.error_rate) == (0, 0)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("population, load", [(2000, 1), (500, 10), (20, 6)])
def test_matched_at_an_offset_the_counts_are_those_of_the_true_pairs(bench, seed, population, load):
    """The numbers start apart, move apart in a pause, and some frames never come."""
    rng, counter = np.random.default_rng(seed), massiveura.error_counter(match="offset")
    sent, decoded, missed = [], [frame_pdu([], frame=3)], 0
    for number in range(60):
        users = rng.choice(population, load, replace=False)
        sent.append(frame_pdu(users, frame=10**12 + number))
        found = users[:0] if number in (0, 1, 20) else users[int(number % 7 == 0) :]
        missed += load - len(found)
        if number == 40:
            decoded += [frame_pdu([], frame=45 + idle) for idle in range(13)]
        if number not in (0, 1, 20):
            decoded.append(frame_pdu(found, frame=number + 5 + 13 * (number >= 40)))
    bench.collect(counter, "errors")
    bench.top.start()
    bench.post(counter, "sent", *sent)
    bench.post(counter, "decoded", *decoded)
    bench.wait()
    assert counter.totals == Totals(
        60, 3, 60 * load, 60 * load - missed, missed, 0, pytest.approx(missed / 60 / load)
    )
