"""A real Dask scheduler and two worker processes, all on loopback."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("distributed")

PATIENCE = 180
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def callers():
    """The process and whether it had GNU Radio loaded, for each call of the own detector."""
    calls = Path("calls")
    return [line.split() for line in calls.read_text().splitlines()] if calls.exists() else []


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the processes: the scheduler first."""
    contact = tmp_path / "scheduler.json"
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    with contextlib.ExitStack() as stack:

        def start(role, *words):
            program = [sys.executable, "-m", f"distributed.cli.dask_{role}", *words, *LOOPBACK]
            process = subprocess.Popen(program, env=environment, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        processes = [start("scheduler", "--port", "0", "--scheduler-file", contact)]
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        processes += [start("worker", address, "--no-nanny", "--nthreads", "1") for _ in range(2)]
        yield address, processes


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
    study_file, own_detector, command, cluster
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
