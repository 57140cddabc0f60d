"""Settings for all tests."""

import contextlib
import json
import os
import subprocess
import sys
import time

import pytest
from hypothesis import HealthCheck, settings

from massiveura.backend import native_core

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PATIENCE = 180

# The same examples in every run, and no failure because the machine is busy.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--instruction-set", help="hold the C++ core to this one, such as SSE4")


def pytest_configure(config):
    hold_instruction_set(config.getoption("instruction_set"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    # Again for each test, since some choose a set of their own and leave the best one behind.
    hold_instruction_set(item.config.getoption("instruction_set"))


def hold_instruction_set(name):
    core, passed = native_core(), []
    while name:
        core.kernels.skip_instruction_sets(len(passed))
        if core.instruction_set() == name:
            return
        if core.instruction_set() in passed:
            raise pytest.UsageError(f"this processor has {', '.join(passed)}, and no {name}")
        passed.append(core.instruction_set())


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


@pytest.fixture
def cluster(tmp_path, wait_until):
    """A real Dask scheduler's address, and the processes: it, and two workers. All on loopback."""
    pytest.importorskip("distributed")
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
