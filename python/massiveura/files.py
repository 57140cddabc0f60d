"""Reading text however it was saved, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import errno
import os
import secrets
import shutil
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from massiveura.checks import did_you_mean, shown, size_text

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 64 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_ROOM: dict[int | None, str] = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "the file is larger than this disk, or this user, allows",
}

_unfinished: set[Path] = set()  # of the whole process, as a signal is


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:200]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, where: object) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, drop byte-order marks and unify the line ends."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{where}: line {line} is not {encoding.upper()} text: save the file as UTF-8"
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def check_text_size(size: int, where: object, limit: int = MAX_TEXT_BYTES) -> None:
    if size > limit:
        raise ValueError(f"{where} is larger than the limit of {size_text(limit)}")


def read_text(path: PathLike, limit: int = MAX_TEXT_BYTES) -> str:
    """Read a text file of at most `limit` bytes."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        data = b"" if size > limit else file.read(size + 1 if size else limit + 1)
    check_text_size(max(size, len(data)), path, limit)
    return decode_text(data, path)


def read_toml(path: PathLike, limit: int = MAX_TEXT_BYTES) -> dict[str, Any]:
    """Read a TOML file."""
    text = read_text(path, limit)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def match_keys(mapping: Mapping[str, Any], valid: Iterable[str], where: object) -> dict[str, Any]:
    """Respell keys as in `valid`, ignoring letter case; name a wrong key and its nearest."""
    spellings = {name.lower().replace("-", "_"): name for name in valid}
    matched: dict[str, Any] = {}
    for key, value in mapping.items():
        name = spellings.get(str(key).strip().lower().replace("-", "_"))
        if name is None:
            nearest = did_you_mean(str(key), spellings.values())
            raise ValueError(f"{where}: unknown key {shown(key)}; did you mean {nearest!r}?")
        if name in matched:
            raise ValueError(f"{where}: the key {name!r} is given twice")
        matched[name] = value
    return matched


def refuse_overwrite(path: PathLike, overwrite: bool) -> None:
    """Fail now if writing `path` would fail later, or would destroy what it holds."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder: name a file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is not a regular file")
    if not overwrite and target.exists() and target.stat().st_size:
        raise FileExistsError(f"{path} exists: replace it with `overwrite=True`")


def require_room(path: PathLike, size: int, mend: str) -> None:
    """Fail now if the disk that is to hold `path` has less than `size` bytes free."""
    free = shutil.disk_usage(Path(path).resolve().parent).free
    if size > free:
        raise ValueError(
            f"{path} needs {size_text(size)}, but its disk has {size_text(free)} free: {mend}"
        )


@contextmanager
def writing_to(path: PathLike) -> Iterator[None]:
    """Name `path` in an error for lack of room: the system names no file when a write fails."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM or error.filename is not None:
            raise
        raise OSError(error.errno, _NO_ROOM[error.errno], os.fspath(path)) from None


@contextmanager
def atomic_write(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` only if the block succeeds.

    An error names `path`, not the temporary file.
    """
    refuse_overwrite(path, overwrite)
    target = Path(path).resolve()
    # Writers such as matplotlib choose the format by the suffix, so it stays last.
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}{target.suffix}")
    _unfinished.add(temporary)
    try:
        with writing_to(path):
            yield temporary
            with open(temporary, "r+b") as file:  # Windows syncs only a file open for writing
                os.fsync(file.fileno())
        refuse_overwrite(path, overwrite)
        os.replace(temporary, target)
    except OSError as error:
        if str(error.filename) != str(temporary):
            raise
        reason = _NO_ROOM.get(error.errno, error.strerror)
        raise OSError(error.errno, reason, os.fspath(path)) from None
    finally:
        _discard(temporary)


def discard_unfinished() -> None:
    """Delete what every open `atomic_write` has written, for a process that must end at once."""
    for temporary in list(_unfinished):
        _discard(temporary)


def _discard(temporary: Path) -> None:
    with suppress(OSError):  # it was renamed or never made, or Windows holds it open
        temporary.unlink()
    _unfinished.discard(temporary)
