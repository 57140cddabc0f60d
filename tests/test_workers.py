"""Local workers, which sweeps and recordings share."""

import os
import signal
import subprocess
import sys
from functools import partial

import psutil
import pytest

from massiveura.workers import open_workers


def die_once(mark, number):
    if not mark.exists():
        mark.touch()
        os.kill(os.getpid(), number)
    return "done"


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_job_of_a_killed_process_is_done_by_another(tmp_path, number):
    before = set(psutil.Process().children())
    with open_workers(2, None) as workers:
        fatal = workers.submit(partial(die_once, tmp_path / "mark", number))
        others = [workers.submit(partial(pow, 2, power)) for power in range(5)]
        assert [each.result() for each in (fatal, *others)] == ["done", 1, 2, 4, 8, 16]
    assert (tmp_path / "mark").exists()
    assert set(psutil.Process().children()) <= before


def test_an_error_arrives_with_its_place_and_spares_the_process():
    with open_workers(1, None) as workers:
        first = workers.submit(os.getpid).result()
        error = workers.submit(lambda: int("x")).exception()
        assert isinstance(error, ValueError) and "in <lambda>" in error.__notes__[0]
        assert workers.submit(os.getpid).result() == first != os.getpid()


def test_a_program_ends_although_it_never_left_the_block():
    program = "from massiveura.workers import *; pool = open_workers(1, None); pool.__enter__()"
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
