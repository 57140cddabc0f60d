"""The merger against what was really sent."""

import itertools

import numpy as np
import pytest

from massiveura.merging import Merger, merged_record, tuning

NONE = (0, 0, 0)
both_ways = pytest.mark.parametrize("live", [False, True], ids=["files", "live"])


def busy(field, seconds=120):
    """Messages of their own, a sensor that repeats itself exactly, and one that says all twice."""
    field.send(field.rng.uniform(0, seconds, seconds // 2))
    field.send(np.arange(0.3, seconds, 5), b"21.5 C")
    for first in field.rng.uniform(10, seconds, seconds // 10):
        field.send([first, first + 0.02], field.rng.bytes(12))
    return field


@pytest.mark.parametrize(
    "south",
    [
        {},
        {"date_error": 5, "ppm": 90},  # exactly the sensor's period
        {"date_error": -7200, "ppm": -90, "begins": -1000},
        {"date_error": None, "begins": 40, "ends": 100},
        {"date_error": None, "has_time": False, "rate": 2.048e6, "ppm": 30},
        {"breaks": [(50, 57, True)], "date_error": 3},
        {"breaks": [(50, 57, True)], "date_error": None},
        {"breaks": [(40, 55, False), (90, 90.07, False)]},
        {"breaks": [(60, 60.5, False)], "date_error": None},
        {"jitter": 1e-3},
    ],
    ids=str,
)
def test_files_give_each_transmission_once_whatever_the_clocks(field, site, south):
    busy(field).hear(site("north", 0.8), site("south", 0.8, **south))
    lost, doubled, mixed = field.faults(field.merge())
    is_unannounced = south.get("breaks") == [(60, 60.5, False)]
    assert (lost, mixed) == (0, 0) and doubled <= is_unannounced


@both_ways
@pytest.mark.parametrize("dates", [(0, 0, 0), (0, 3600, -5), (None, None, None)], ids=str)
def test_three_sites_are_all_listed_with_the_strongest_first(field, site, live, dates):
    field.send([0.1, 0.2, 0.25])
    sites = [site(n, 0.8, d, ppm) for n, d, ppm in zip("abc", dates, (0, 40, -40), strict=True)]
    air = busy(field).air  # the order of two within the clocks' drift cannot be known
    air[1:] = [later for earlier, later in itertools.pairwise(air) if later[0] - earlier[0] > 0.003]
    messages = field.hear(*sites).merge(live)
    assert field.faults(messages) == NONE and not field.warnings
    assert sum(map(len, messages)) == sum(map(len, field.heard))
    assert [message[0]["sent"] for message in messages] == sorted(m[0]["sent"] for m in messages)
    for message in messages:
        assert message[0]["snr_db"] == max(copy["snr_db"] for copy in message)
    assert not live or 3 <= min(field.delays) <= max(field.delays) < 3.85


@both_ways
def test_sites_that_take_turns_at_a_sensor_are_not_joined(field, site, live):
    field.send([0.5, 1]).send(np.arange(2, 150, 5), b"same")
    field.hear(site("a", 1), site("b", 1, date_error=-5))
    for turn, own in enumerate(field.heard):
        own[2:] = own[2 + turn :: 2]
    assert len(field.merge(live)) == 32


@pytest.mark.parametrize("place", [0, 3, 6])
@pytest.mark.parametrize("apart", [0.016, 0.4])
def test_a_payload_that_each_site_heard_once_may_have_been_sent_twice(field, site, place, apart):
    field.send(range(1, 7)).send([place + 0.1, place + 0.1 + apart], b"twice")
    field.hear(site("a", 1), site("b", 1))
    del field.heard[0][place], field.heard[1][place + 1]
    assert field.faults(field.merge()) == NONE


@pytest.mark.parametrize("has_time", [True, False])
@pytest.mark.parametrize("once", [[0.2, 0.2, 0.2], [0.2, 0.3], [0, 0, 0, 0, 0.6, 0.6]], ids=str)
def test_among_few_messages_a_repeat_is_no_scatter_and_no_other_rate(field, site, once, has_time):
    field.send(once).send([0.25, 0.45], b"twice")
    field.hear(*(site(n, 1, None, begins=-9 * len(n), has_time=has_time) for n in ("a", "bb")))
    for turn, own in enumerate(field.heard):
        own.remove([line for line in own if line[1]["payload"] == b"twice"][turn])
    assert field.faults(field.merge()) == NONE and not field.warnings


@pytest.mark.parametrize("date_error", [0, 300, None])
def test_one_shared_payload_is_joined_with_a_warning_unless_dates_agree(field, site, date_error):
    field.send([1]).hear(site("a", 1), site("b", 1, date_error))
    assert field.faults(field.merge()) == NONE and bool(field.warnings) == (date_error != 0)


@both_ways
@pytest.mark.parametrize("date_error", [0, 0.8])
def test_dates_or_arrivals_pair_a_lone_sensor_with_an_exact_period(field, site, live, date_error):
    field.send(np.arange(0, 600, 5), b"same").hear(site("a", 0.7), site("b", 0.7, date_error, 50))
    assert field.faults(field.merge(live)) == NONE


@pytest.mark.parametrize("south", [{"date_error": 9000}, {"date_error": None, "begins": 700}])
def test_a_lone_sensors_uneven_pauses_show_the_offset(field, site, south):
    field.send(np.cumsum(field.rng.uniform(5, 10, 200)), b"same")
    field.hear(site("a", 0.6), site("b", 0.6, ppm=50, **south))
    assert field.faults(field.merge()) == NONE and not field.warnings


def test_a_period_alone_does_not_join_monday_with_tuesday(field, site):
    field.send(np.arange(0, 100, 5), b"same").send(np.arange(86_400, 86_500, 5), b"same")
    field.hear(site("a", ends=1000), site("b", begins=86_000))
    assert field.faults(field.merge()) == NONE
    assert "shares too few payloads" in field.warnings[0]


def test_sites_that_share_only_a_sensor_are_matched_through_one_between_them(field, site):
    busy(field).hear(*(site(name, 0.9, None, begins=-7 * n) for n, name in enumerate("acb")))
    for half, own in enumerate(field.heard[:2]):
        own[:] = [
            line
            for line in own
            if line[1]["payload"] == b"21.5 C" or line[1]["payload"][0] % 2 == half
        ]
    field.heard[0] += [
        (0, {**field.heard[0][-1][1], "payload": bytes([n]), "sent": -1 - n}) for n in range(99)
    ]
    assert field.faults(field.merge()) == NONE


def test_a_week_of_sparse_messages_follows_the_drift(field, site):
    for first in np.arange(0, 7 * 86_400, 3600):
        field.send([first, first + 30], field.rng.bytes(12) if first % 7200 else b"same")
    field.hear(site("a", 0.8, None, 50), site("b", 0.8, None, -50))
    assert field.faults(field.merge()) == NONE


@pytest.mark.parametrize("date_error", [0, 100])
def test_a_lagging_receiver_doubles_nothing_once_its_clock_is_known(field, site, date_error):
    field.send([0.1, 0.2])
    busy(field).hear(site("a", 1), site("slow", 1, date_error, lag=10))
    lost, doubled, mixed = field.faults(field.merge(live=True))
    assert (lost, mixed) == (0, 0) and doubled <= bool(date_error)
    assert field.merger.sources["slow"].late > 0.8 * len(field.air)
    assert ["slow lags by more than 3 s" in text for text in field.warnings] == [True]


def test_live_a_receiver_may_restart_fall_silent_or_end(field, site):
    field.send([0.1, 0.2, 0.25])
    moody = site("b", 0.9, 40, 60, breaks=[(20, 31, True), (50, 65, False)])
    busy(field).hear(site("a", 0.9), moody, site("c", 0.9, ends=80))
    assert field.faults(field.merge(live=True)) == NONE
    assert max(field.delays) < 3.85


def test_live_a_wrong_first_guess_heals(field, site):
    field.send(np.arange(0, 100, 1.0), b"same").send(np.arange(20.5, 100, 4))
    field.hear(site("a", 1, None), site("b", 1, None, lag=1.1))
    messages = field.merge(live=True)
    assert field.faults(messages)[2] > 0
    assert all(len({copy["sent"] for copy in each}) == 1 < len(each) for each in messages[-80:])


def test_live_memory_is_bounded(field, site, monkeypatch):
    monkeypatch.setattr(tuning, "REMEMBERED", 100)
    field.send(np.arange(0, 100, 0.2)).send(np.arange(0, 100, 2), b"same")
    assert field.faults(field.hear(site("a"), site("b")).merge(live=True)) == NONE
    assert sum(map(len, field.merger._given.values())) <= 100


def test_merged_output_merges_again_and_namesakes_stay_apart(field, site):
    sites = site("pi", date_error=None), site("pi", date_error=60), site("mast", ppm=70)
    whole = busy(field).hear(*sites).merge()
    assert list(field.merger.sources) == ["pi/0", "pi/1", "mast"]
    third = [record for _, record in field.heard.pop()]
    pair, again = [merged_record(message) for message in field.merge()], Merger()
    for origin, records in (("pair", pair), ("third", third)):
        for record in records:
            again.add(record, origin)

    def listed(messages):
        return sorted(sorted((c["sent"], c["receiver"]) for c in each) for each in messages)

    assert listed(again.flush()) == listed(whole)


@pytest.mark.parametrize("kept", [("payload", "sent"), ("payload", "sent", "time")])
def test_lines_without_a_place_or_out_of_order_still_come_once(field, site, kept):
    field.send(range(100)).hear(site("a"), site("b"))
    for own in field.heard:
        own[:] = [(0, {key: record[key] for key in kept}) for _, record in own]
        own.sort(key=lambda line: line[1]["sent"] ^ 1)
    assert field.faults(field.merge()) == NONE


def test_a_restart_does_not_excuse_a_wrong_pairing_before_it(field, site):
    field.send(range(1, 40)).send([5.5, 35.5], b"twice")
    field.hear(site("a", 1), site("b", 1, breaks=[(20, 21, True)]))
    field.heard[0] = [line for line in field.heard[0] if line[1]["sent"] < 36]
    field.heard[1] = [line for line in field.heard[1] if line[1]["sent"] != 5]
    field.heard[1] += [(0, {**field.heard[1][-1][1], "payload": b"last", "sent": 99})]
    assert field.faults(field.merge()) == NONE


def test_dates_that_agree_outweigh_a_larger_overlap(field, site):
    field.send(range(0, 70, 10), b"same").hear(site("a", 1, ends=31), site("b", 1, begins=29))
    assert field.faults(field.merge()) == NONE and not field.warnings


def test_dates_that_agree_show_a_lagging_receivers_copies(field, site):
    field.send([1], b"once").hear(site("a", 1), site("slow", 1, lag=10))
    assert len(field.merge(live=True)) == 1
