"""A pytest plugin that records, for each test, the lines that it runs and what it costs."""

import json
import os
import sys
import time
from collections.abc import Generator
from pathlib import Path

import pytest

from mutation import probe

JOURNAL = Path(sys.prefix).parent / "tests.jsonl"

# A shared fixture runs for one test, but each test that uses it can see its faults.
fixtures: dict[object, tuple[set[int], float]] = {}
lines: set[int] = set()
outcomes: set[str] = set()


def cpu_seconds() -> float:
    return sum(os.times()[:4])


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    if JOURNAL.exists():
        done = {json.loads(line)["name"] for line in JOURNAL.read_text("utf-8").splitlines()}
        items[:] = [item for item in items if item.nodeid not in done]
    probe.take()


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(fixturedef: pytest.FixtureDef) -> Generator[None, object, object]:
    lines.update(probe.take())
    start = cpu_seconds()
    try:
        return (yield)
    finally:
        fixtures[fixturedef] = probe.take(), cpu_seconds() - start


def pytest_runtest_logreport(report: pytest.TestReport) -> None:
    outcomes.add(report.outcome)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item: pytest.Function) -> Generator[None, object, object]:
    lines.clear()
    outcomes.clear()
    before = dict(fixtures)
    cpu, wall = cpu_seconds(), time.monotonic()
    result = yield
    cpu, wall = cpu_seconds() - cpu, time.monotonic() - wall
    lines.update(probe.take())
    shared = {}
    for name, definitions in item._fixtureinfo.name2fixturedefs.items():
        if made := fixtures.get(definitions[-1]):
            lines.update(made[0])
            if definitions[-1].scope != "function":
                shared[f"{item.path.name}::{name}"] = made[1]
                if made is not before.get(definitions[-1]):
                    cpu -= made[1]
    record = {
        "name": item.nodeid,
        "passed": outcomes == {"passed"},
        "cpu": max(cpu, 0),
        "wall": wall,
        "fixtures": shared,
        "lines": sorted(lines),
    }
    with JOURNAL.open("ab", buffering=0) as journal:  # in one write, as other workers append too
        journal.write(json.dumps(record).encode() + b"\n")
    return result
