"""Copies of a checkout, each with an environment of its own, so that the checkout is only read."""

import contextlib
import hashlib
import os
import shutil
import subprocess
import sysconfig
import venv
from pathlib import Path

import psutil

PLUGINS = ".venv/plugins"  # where a copy has this package


def files_of(checkout: Path) -> list[Path]:
    """What git does not ignore, and the built modules, relative to the checkout."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.check_output(listing, cwd=checkout, encoding="utf-8").split("\0")
    paths = {checkout / name for name in names} | set(checkout.glob("python/**/*.so"))
    return sorted(path.relative_to(checkout) for path in paths if path.is_file())


def fingerprint(checkout: Path) -> str:
    """Changes with the code and the tests, whose results then no longer hold."""
    digest = hashlib.sha256()
    for path in files_of(checkout):
        if path.parts[0] in ("python", "tests"):
            digest.update(bytes(path) + (checkout / path).read_bytes())
    return digest.hexdigest()[:12]


def make_copy(checkout: Path, copy: Path) -> None:
    """Copy the checkout, or restore the copy that an earlier run left."""
    for path in files_of(checkout):
        (copy / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(checkout / path, copy / path)
    for cache in list(copy.glob("python/**/__pycache__")):
        shutil.rmtree(cache)
    # PYTHONPATH would not reach the commands that tests start with an environment of their own.
    venv.create(copy / ".venv", system_site_packages=True, symlinks=True)
    shutil.copy2(checkout / ".venv/bin/massiveura", copy / ".venv/bin")
    shutil.copytree(Path(__file__).parent, copy / PLUGINS / "mutation", dirs_exist_ok=True)
    folders = [copy / "python", sysconfig.get_path("purelib"), copy / PLUGINS]
    packages = next(copy.glob(".venv/lib/*/site-packages"))
    (packages / "copy.pth").write_text("".join(f"{folder}\n" for folder in folders), "utf-8")


def start_pytest(copy: Path, *arguments: str, quiet: bool = False) -> psutil.Popen:
    return psutil.Popen(
        [copy / ".venv/bin/python", "-m", "pytest", "-p", "no:cacheprovider", *arguments],
        cwd=copy,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL if quiet else None,
        stderr=subprocess.STDOUT,
    )


def kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
