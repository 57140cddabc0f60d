"""Make GNU Radio Companion see this installation, for the current user."""

import os
import re
import sysconfig
from pathlib import Path

from massiveura import files
from massiveura.installation.survey import (
    BLOCKS,
    PACKAGE,
    Interpreter,
    gnuradio_setting,
    own_block_folder,
    probe_companion,
)

_PATH_FILE = "gr-massiveura.pth"
_BLOCKS_NOTE = "# blocks: "


def link() -> list[Path]:
    """Put the packages on the path of GRC's Python and the blocks on GRC's. Returns the files."""
    companion, path_file, config = _locate()
    if companion.series != sysconfig.get_python_version():
        raise ValueError(
            f"GRC runs on Python {companion.series} and this is {sysconfig.get_python_version()}:"
            f" install into an environment made by '{companion.python} -m venv"
            " --system-site-packages'"
        )
    blocks = own_block_folder()
    if blocks is None:
        raise ValueError(f"no block definitions were installed with {PACKAGE}: install again")
    if re.search(f"[#\n{os.pathsep}]", str(blocks)):
        raise ValueError(f"GNU Radio's settings cannot hold '#' or ':' in a path: move {blocks}")

    # The system's folders come first, so that nothing here can replace its NumPy.
    folders = [*companion.system_sites, str(PACKAGE.parent), sysconfig.get_path("purelib")]
    lines = [
        "# Written by `massiveura link-grc`; `massiveura link-grc --remove` takes it away.",
        f"{_BLOCKS_NOTE}{blocks}",
        *dict.fromkeys(folders),
    ]
    kept = _other_block_paths(companion, path_file)
    _set_block_paths(config, list(dict.fromkeys([*kept, str(blocks)])))
    _write(path_file, lines)

    linked = probe_companion()
    if linked is not None and linked.error(BLOCKS):
        raise RuntimeError(
            f"linked, but {linked.python} still cannot import the blocks: {linked.error(BLOCKS)}"
        )
    return [path_file, config]


def unlink() -> list[Path]:
    """Undo `link`, whichever installation made it. Returns the files changed."""
    companion, path_file, config = _locate()
    if not path_file.exists():
        return []
    _set_block_paths(config, _other_block_paths(companion, path_file))
    path_file.unlink()
    return [path_file, config]


def _locate() -> tuple[Interpreter, Path, Path]:
    companion = probe_companion()
    settings = gnuradio_setting("--userprefsdir")
    if companion is None or companion.gnuradio is None or settings is None:
        raise ValueError("no working GNU Radio Companion is on PATH: sudo apt install gnuradio")
    if companion.user_site is None:
        raise ValueError(f"{companion.python} ignores the user's packages: unset PYTHONNOUSERSITE")
    return companion, Path(companion.user_site, _PATH_FILE), Path(settings, "config.conf")


def _other_block_paths(companion: Interpreter, path_file: Path) -> list[str]:
    """The user's local_blocks_path, less what an earlier `link` added."""
    earlier = _lines(path_file)
    setting = (companion.gnuradio or {}).get("local_blocks_path", "")
    return [p for p in setting.split(os.pathsep) if p and _BLOCKS_NOTE + p not in earlier]


def _set_block_paths(config: Path, paths: list[str]) -> None:
    """Change one setting line by line: configparser would drop the user's comments."""
    lines, section, place = [], "", None
    for line in _lines(config):
        if header := re.match(r"\s*\[(.*?)\]", line):
            section = header[1].strip().lower()
        if section != "grc" or not re.match(r"\s*local_blocks_path\s*=", line, re.IGNORECASE):
            lines.append(line)
        if header and section == "grc":
            place = len(lines)
    if paths:
        if place is None:
            lines.append("[grc]")
        lines.insert(place or len(lines), f"local_blocks_path = {os.pathsep.join(paths)}")
    _write(config, lines)


def _lines(path: Path) -> list[str]:
    return files.read_text(path).splitlines() if path.exists() else []


def _write(path: Path, lines: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.atomic_write(path.resolve(), overwrite=True) as temporary:
        temporary.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
