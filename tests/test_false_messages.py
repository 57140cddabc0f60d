"""No radio's fault gives a false message or a second copy, or hides a weak true one on an array."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import Frame, PulseShaper, StreamReceiver, Waveform

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    scenes, benchmark = map(importlib.import_module, ["scenes", "false_messages"])


def check(way, setting, seed=0, backend="native"):
    scene = scenes.draw_scene(np.random.default_rng(seed), setting)
    results = benchmark.receive(way, setting, scene.samples, backend)
    heard = [payload for result in results for payload in result.payloads]
    assert sorted(heard) == sorted(scene.near + scene.far)


@pytest.mark.parametrize("fault", scenes.FAULTS)
def test_packets_beside_near_devices_with_a_fault(fault):
    check("packets", scenes.Setting("aloha", 16, fault, 50, lengths=3, near=1, far=1))


@pytest.mark.parametrize("fault", ["compression", "sidebands"])
def test_the_fallback_invents_no_packet_either(fault):
    check("packets", scenes.Setting("aloha", 16, fault, 40, 2, 1, 0), backend="numpy")


def test_without_noise_near_packets_arrive_on_a_large_array():
    check("packets", scenes.Setting("aloha", 32, "compression", 30, 2, 1, 0, has_noise=False))


@pytest.mark.parametrize("fault", scenes.FAULTS)
@pytest.mark.parametrize("way", ["coherent", "auto"])
def test_frames_beside_near_devices_with_a_fault(way, fault):
    check(way, scenes.Setting("testbed", 8, fault, 50, lengths=1, near=1, far=2))


@pytest.mark.parametrize("preset", ["aloha", "testbed"])
@pytest.mark.parametrize("chunk", [999, 1 << 30])
def test_without_noise_a_neighbouring_channel_is_withheld_and_ours_is_not(preset, chunk):
    scheme, rng = mu.Scheme.preset(preset), np.random.default_rng(0)
    sent = [rng.bytes(12) for _ in range(3)]
    wave = scenes.modulate(scheme.encode(sent).ravel(), 0)
    shaper = PulseShaper(Waveform(scenes.SPS))
    cut = np.concatenate([shaper.shape(scheme.encode(sent).ravel()), shaper.flush()]).ravel()
    # A pulse that has ends leaks by itself, and one that has none through the receiver's filter.
    neighbour = cut if scheme.has_packets else wave
    neighbour = scenes.turned(neighbour, 2 * scenes.times(neighbour))

    def receive(samples):
        receiver = StreamReceiver(scheme, samples.shape[1], Waveform(scenes.SPS), threads=1)
        events = []
        for start in range(0, len(samples), chunk):
            events += receiver.push(samples[start : start + chunk])
        events += receiver.flush()
        heard = [each for e in events if isinstance(e, Frame) for each in e.result.payloads]
        return heard, any("may have leaked" in getattr(e, "message", "") for e in events)

    assert receive(neighbour[:, None]) == ([], True)
    ours = [rng.bytes(12) for _ in range(3)]
    faint = 5e-4 * scenes.modulate(scheme.encode(ours).ravel(), 0)[: len(neighbour)]
    assert receive(np.outer(neighbour, [1, 1j]) + np.outer(faint, [1, -1j]))[0] == ours


def test_the_benchmark_goes_on_from_its_journal(tmp_path, monkeypatch, capsys):
    journal = tmp_path / "journal.jsonl"
    monkeypatch.setattr(benchmark, "WAYS", {"coherent": (1, 1)})
    for count in ("1", "2"):
        monkeypatch.setattr("sys.argv", ["false_messages.py", str(journal), "--scenes", count])
        benchmark.main()
    assert len(journal.read_text().splitlines()) == 2
    assert capsys.readouterr().out.splitlines()[-2].split()[:2] == ["all", "2"]
