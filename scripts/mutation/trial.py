"""Try one mutant against the tests that cover it."""

import importlib.util
import time
from pathlib import Path

from mutation.copies import kill, start_pytest
from mutation.mutants import Mutant
from mutation.progress import RUNNING
from mutation.reach import Test

# A test hangs once it has taken this long; chosen, with room for a busy machine.
_HANG_SECONDS = 60
_HANG_FACTOR = 5  # times what it took without a mutant, on top
_POLL_SECONDS = 0.2
_MAX_BYTES = 4 << 30  # chosen: a loop that never ends must not take the machine with it


def within_budget(tests: list[Test], seconds: float) -> list[Test]:
    """The first test, and each further one that fits. A file's tests stay together."""
    chosen: dict[str, list[Test]] = {}
    fixtures: dict[str, float] = {}
    spent = 0.0
    for test in tests:
        if not chosen or spent + test.cpu + sum((fixtures | test.fixtures).values()) <= seconds:
            chosen.setdefault(test.name.partition("::")[0], []).append(test)
            fixtures |= test.fixtures
            spent += test.cpu
    return [test for file in chosen.values() for test in file]


def catcher(copy: Path, mutant: Mutant, tests: list[Test]) -> str | None:
    """The test that fails or hangs with the mutant, and passes without it."""
    while tests:
        original = (copy / mutant.path).read_text("utf-8")
        _replace(copy / mutant.path, mutant.text)
        try:
            failed = _first_failure(copy, tests)
        finally:
            _replace(copy / mutant.path, original)
        if failed is None:
            return None
        if not _first_failure(copy, [failed]):
            return failed.name
        print(f"Passing over {failed.name}, which fails without the mutant too.", flush=True)
        tests = [test for test in tests if test is not failed]
    return None


def _replace(module: Path, text: str) -> None:
    module.write_text(text, "utf-8")
    # Python would trust its cache of a file that has the same size, within the same second.
    Path(importlib.util.cache_from_source(str(module))).unlink(missing_ok=True)


def _first_failure(copy: Path, tests: list[Test]) -> Test | None:
    """A failure before any test starts, as of an import, counts as the first one's."""
    by_name = {test.name: test for test in tests}
    (copy / RUNNING).write_text("", "utf-8")
    arguments = ["-x", "--tb=no", "-p", "mutation.progress", *by_name]
    pytest = start_pytest(copy, *arguments, quiet=True)
    test, since = tests[0], time.monotonic()
    while time.monotonic() - since < _HANG_SECONDS + _HANG_FACTOR * test.wall:
        time.sleep(_POLL_SECONDS)
        status = pytest.poll()
        running = by_name.get((copy / RUNNING).read_text("utf-8"), test)
        if running is not test:
            test, since = running, time.monotonic()
        if status is not None:
            return test if status else None
        if pytest.memory_info().rss > _MAX_BYTES:
            break
    kill([*pytest.children(recursive=True), pytest])
    pytest.wait()
    return test
