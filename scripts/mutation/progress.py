"""A pytest plugin that keeps the name of the running test in a file, for whoever waits for it."""

from pathlib import Path

RUNNING = Path(".venv/running")
_file = RUNNING.resolve()  # tests change the folder


def pytest_runtest_logstart(nodeid: str) -> None:
    _file.write_text(nodeid, "utf-8")
