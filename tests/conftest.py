"""Settings for all tests."""

import pytest
from hypothesis import HealthCheck, settings

from massiveura.backend import native_core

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
