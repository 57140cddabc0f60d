"""A real Dask scheduler and two worker processes, all on loopback."""

import signal
import threading
from pathlib import Path

import numpy as np

PATIENCE = 180


def callers():
    """The process and whether it had GNU Radio loaded, for each call of the own detector."""
    calls = Path("calls")
    return [line.split() for line in calls.read_text().splitlines()] if calls.exists() else []


def test_own_stages_and_measured_channels_travel_to_the_workers(command, cluster):
    example = Path(__file__).parents[2] / "examples" / "studies" / "own_stages"
    np.save("sounding.npy", np.random.default_rng(0).normal(size=(3, 6, 8, 2)) @ [1, 1j])
    words = [f"{example}.toml", "--quick", "--set", f"measured={Path.cwd() / 'sounding.npy'}"]
    for stage, name in (("receiver", "clipping"), ("channel", "impulsive"), ("link", "PilotLink")):
        words += [f"--{stage}", f"{example}.py:{name}"]
    status, there, note = command(*words, "--scheduler", cluster[0])
    assert status == 0, note
    assert there == command(*words, "--workers", 1, "-o", "local")[1]


def test_a_killed_worker_changes_no_number_and_a_lost_scheduler_is_reported(
    study_file, own_detector, command, cluster, wait_until
):
    address, (scheduler, *workers) = cluster
    words = [study_file, "--detector", own_detector, "--set", "min_trials=12"]

    def sweep_and_kill(victim, busy, *more):
        """Kill `victim` once all of `busy` have begun trials that cannot end before it is dead."""

        def strike():
            try:
                wait_until(lambda: {str(each.pid) for each in busy} <= dict(callers()).keys())
                wait_until(lambda: len(callers()) >= 5 + len(busy))
                victim.send_signal(signal.SIGKILL)
            finally:
                Path("pause").unlink()

        Path("pause").touch()
        striker = threading.Thread(target=strike)
        striker.start()
        result = command(*words, "--scheduler", address, *more)
        striker.join()
        return result

    assert sweep_and_kill(workers[0], workers)[0] == 0
    assert workers[0].wait(PATIENCE) == -signal.SIGKILL
    assert {loaded for _, loaded in callers()} == {"False"}
    command(*words, "--workers", 1, "-o", "local")
    local = Path("local/small/results.csv").read_text()
    assert Path("results/small/results.csv").read_text() == local

    Path("calls").unlink()
    status, _, note = sweep_and_kill(scheduler, workers[1:], "-o", "cut")
    assert status == 1 and "lost the scheduler" in note
    assert command(*words, "-o", "cut")[0] == 0
    assert Path("cut/small/results.csv").read_text() == local
