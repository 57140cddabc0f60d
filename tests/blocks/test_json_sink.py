"""Lines of JSON from a flowgraph: to a file, and to a real Mosquitto on loopback."""

import json
import os
import shutil
import socket
import subprocess
import time

import pmt
import pytest
from gnuradio import massiveura
from gnuradio.massiveura.pdus import frame_pdu, make_pdu

import massiveura as mu
from massiveura import destinations
from massiveura.channel import PacketChannel, Traffic
from massiveura.cli.main import main

ALOHA = mu.Scheme.preset("aloha")


def lines_of(text):
    return [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]


def test_a_flowgraph_writes_what_decode_prints_and_merge_reads(bench, tmp_path, capsys):
    sent = ["привет".encode(), b"hello".ljust(12, b"\0")]
    samples = PacketChannel(ALOHA, 4, 4, gains=1).receive(Traffic(sent, [100, 2500]))
    samples.tofile(raw := tmp_path / "x.cf32")
    receiver = massiveura.radio_receiver(ALOHA, 4, 5e5, 4, separate_streams=False, name="roof")
    merger, alone, merged = massiveura.message_merger(), tmp_path / "alone", tmp_path / "merged"
    bench.chain(bench.source(samples), receiver)
    bench.wire(receiver, "payloads", massiveura.json_sink(alone, True, True), "payloads")
    bench.wire(receiver, "payloads", merger, "payloads")
    bench.wire(merger, "merged", massiveura.json_sink(merged), "payloads")
    bench.run()
    options = "--scheme aloha --antennas 4 --sps 4 --sample-rate 5e5 --name roof"
    main(["decode", str(raw), *options.split(), "--text", "--with-channel"])
    printed = lines_of(capsys.readouterr().out)
    assert [line["text"] for line in printed] == ["привет", "hello"]
    for line, own in zip(printed, lines_of(alone.read_text()), strict=True):
        assert own.pop("time") == pytest.approx(line.pop("time"), abs=1e-7)
        assert own.keys() - line.keys() == {"drift_ppm", "overloaded"}
        assert line == {key: own[key] for key in line}
    assert main(["merge", str(alone), str(merged)]) == 0
    copies = [line["heard_by"] for line in lines_of(capsys.readouterr().out)]
    assert [[c["snr_db"] for c in each] for each in copies] == [[m["snr_db"]] * 2 for m in printed]


def test_a_file_is_appended_to_may_vanish_and_gets_strict_json(bench, tmp_path):
    (folder := tmp_path / "logs").mkdir()
    (path := folder / "log").write_text('{"payload": "0')
    sink = massiveura.json_sink(path)
    odd = make_pdu({"power": float("nan"), "mine": "<b>\n"}, b"\1")
    bad = frame_pdu([b"x"]), pmt.PMT_T, make_pdu({"snr_db": "high"}), make_pdu({"mine": 1j})
    bench.post(sink, "payloads", *bad, odd, done=False)
    bench.wire(splitter := massiveura.message_splitter(ALOHA), "payloads", sink, "payloads")
    bench.top.start()
    bench.until(lambda: sink.delivered)
    cut, whole = path.read_text().splitlines()
    assert lines_of(whole) == [{"payload": "01", "power": None, "mine": "<b>\n"}]
    shutil.rmtree(folder)
    bench.post(splitter, "messages", make_pdu({}, b"lost"), done=False)
    bench.until(lambda: sink.undelivered)
    folder.mkdir()
    bench.post(splitter, "messages", make_pdu({}, b"kept"))
    bench.wait()
    assert b"kept".hex() in path.read_text()
    assert (sink.delivered, sink.undelivered, sink.skipped) == (2, 1, 4)


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ("", "empty"),
        (".", "folder"),
        ("mqtt://127.0.0.1", "TOPIC"),
        ("http://127.0.0.1/a", "mqtt://"),
        ("mqtt://127.0.0.1/a/#", "wildcards"),
    ],
)
def test_a_wrong_destination_is_refused_at_once(place, cause):
    with pytest.raises((ValueError, OSError), match=cause):
        massiveura.json_sink(place)


class Mosquitto:
    """It keeps a subscriber's messages while that is away, and through a restart."""

    def __init__(self, program, folder):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self._words, self._process = [program, "-c", folder / "conf"], None
        (folder / "acl").write_text("user gate\ntopic ura/#\n")
        login = ["mosquitto_passwd", "-b", "-c", folder / "users", "gate", "p@ss"]
        subprocess.run(login, check=True)
        (folder / "conf").write_text(
            f"listener {self.port} 127.0.0.1\nuser root\n"
            f"acl_file {folder}/acl\npassword_file {folder}/users\n"
            f"persistence true\npersistence_location {folder}/\n"
        )

    def url(self, login="gate:p%40ss", topic="ura/roof"):
        return f"mqtt://{login}@127.0.0.1:{self.port}/{topic}"

    def start(self):
        self._process = subprocess.Popen(self._words, stderr=subprocess.PIPE, text=True)
        assert any(line.endswith("running\n") for line in self._process.stderr)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.communicate()
            self._process = None

    def collect(self, count):
        from paho.mqtt import client

        got, ready = [], []
        reader = client.Client(client.CallbackAPIVersion.VERSION2, "reader", clean_session=False)
        reader.on_message = lambda _, __, message: got.append(json.loads(message.payload))
        reader.on_subscribe = lambda *_: ready.append(True)
        reader.username_pw_set("gate", "p@ss")
        reader.connect("127.0.0.1", self.port)
        reader.subscribe("ura/#", qos=1)
        deadline = time.monotonic() + 30
        while (not ready or len(got) < count) and time.monotonic() < deadline:
            reader.loop()
        reader.disconnect()
        return [line["frame"] for line in got]


@pytest.fixture
def broker(tmp_path):
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not program and os.environ.get("MASSIVEURA_BROKER") != "ON":
        pytest.skip("there is no mosquitto: MASSIVEURA_BROKER=ON scripts/setup installs it")
    yield (made := Mosquitto(program, tmp_path))
    made.stop()


def feed(bench, sink, numbers):
    bench.post(sink, "payloads", *(make_pdu({"frame": n}, b"x") for n in numbers), done=False)


def running(bench, url):
    source, sink = massiveura.message_splitter(ALOHA), massiveura.json_sink(url)
    bench.wire(source, "payloads", sink, "payloads")
    bench.top.start()
    return sink


def test_a_broker_that_stops_and_starts_stalls_nothing_and_losses_are_counted(
    bench, broker, monkeypatch
):
    monkeypatch.setattr(destinations, "MOST_QUEUED", 50)
    monkeypatch.setattr(destinations, "_CLOSING_SECONDS", 0.1)
    broker.start()
    broker.collect(0)
    broker.stop()
    sink = running(bench, broker.url())
    for first in (0, 100):  # it is away at the start, and again later
        feed(bench, sink, range(first, first + 100))
        bench.until(lambda lost=first // 2 + 50: sink.undelivered == lost)
        broker.start()
        bench.until(lambda: sink.delivered == sink.undelivered)
        assert set(broker.collect(50)) >= set(range(first, first + 50))
        broker.stop()
    feed(bench, sink, range(7))
    bench.top.stop()
    bench.wait()
    assert (sink.delivered, sink.undelivered) == (100, 107)


@pytest.mark.parametrize(
    ("wrong", "cause"), [({"login": "gate:secret"}, "connection"), ({"topic": "other"}, "them")]
)
def test_what_a_broker_refuses_is_counted_and_explained(bench, broker, monkeypatch, wrong, cause):
    monkeypatch.setattr(destinations, "_CLOSING_SECONDS", 0.1)
    counts, said = destinations.Delivery(), []
    broker.start()
    destination = destinations.destination_for(broker.url(**wrong), counts, said.append)
    destination.open()
    destination.write("{}")
    bench.until(lambda: said)
    destination.close()
    assert counts == destinations.Delivery(0, 1)
    assert f"refuses {'the ' * (cause != 'them')}{cause} (Not authorized)" in said[0]
    assert "secret" not in "".join(said)
