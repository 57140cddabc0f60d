"""Where the files of a SigMF recording sit: in a folder, or in an archive that stays packed."""

from __future__ import annotations

import io
import tarfile
import zipfile
from abc import ABC, abstractmethod
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from massiveura import files
from massiveura.arrays.compression import MAX_CURSORS, as_stored, open_bytes
from massiveura.arrays.sources import DAMAGE_ERRORS, ByteSource, FileBytes, StreamBytes, Window

_ZIP_MAGIC = b"PK\x03\x04"
_TAR_MAGIC, _TAR_MAGIC_OFFSET = b"ustar", 257
_MAX_MEMBERS = 10_000  # a limit on input


class Folder(ABC):
    """Files by name."""

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def label(self, name: str) -> str:
        """How a message refers to the file `name`."""

    @abstractmethod
    def open(self, name: str) -> ByteSource: ...

    def find(self, name: str) -> str | None:
        """Return `name` as the folder spells it, whatever the letter case."""
        names = self.names()
        similar = [other for other in names if other.lower() == name.lower()]
        return name if name in names else similar[0] if len(similar) == 1 else None

    def text(self, name: str) -> str:
        source = self.open(name)
        files.check_text_size(source.size, self.label(name))
        return files.decode_text(source.read(0, source.size), self.label(name))


class DiskFolder(Folder):
    def __init__(self, path: Path) -> None:
        self._path = path

    def names(self) -> list[str]:
        return [entry.name for entry in self._path.iterdir()] if self._path.is_dir() else []

    def label(self, name: str) -> str:
        return str(self._path / name)

    def open(self, name: str) -> ByteSource:
        return open_bytes(self._path / name)

    def find(self, name: str) -> str | None:
        found = as_stored(self._path / name)
        return name + found.name.removeprefix(Path(name).name) if found else super().find(name)


class _Archive(Folder):
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path = path
        self._stack = stack
        self._members: dict[str, Any] = {}

    def names(self) -> list[str]:
        return list(self._members)

    def label(self, name: str) -> str:
        return f"{self._path} ({name})"

    def _check_count(self, members: int) -> None:
        if members > _MAX_MEMBERS:
            raise ValueError(f"{self._path} holds more than the limit of {_MAX_MEMBERS} files")


class _Zip(_Archive):
    def __init__(self, path: Path, stack: ExitStack) -> None:
        super().__init__(path, stack)
        self._zip = stack.enter_context(zipfile.ZipFile(path))
        self._members = {member.filename: member for member in self._zip.infolist()}
        self._check_count(len(self._members))

    def open(self, name: str) -> ByteSource:
        try:
            stream = self._stack.enter_context(self._zip.open(name))
        except (*DAMAGE_ERRORS, RuntimeError) as error:
            raise ValueError(f"{self.label(name)} cannot be read: {error}") from None
        return StreamBytes(self.label(name), stream, self._members[name].file_size)


class _Tar(_Archive):
    def __init__(self, path: Path, stack: ExitStack) -> None:
        super().__init__(path, stack)
        self._source = open_bytes(path)
        self._opened: set[str] = set()
        with tarfile.open(fileobj=_SourceFile(self._source), mode="r:") as archive:
            try:
                for count, member in enumerate(archive, 1):
                    self._check_count(count)
                    if member.isfile() and not member.issparse():
                        self._members[member.name.removeprefix("./")] = member
            except tarfile.ReadError:
                pass  # cut off: keep the files so far, and the reader of the last will say so

    def open(self, name: str) -> ByteSource:
        self._opened.add(name)
        # Two files a recording, and a collection's own.
        if len(self._opened) > 2 * MAX_CURSORS + 1 and not isinstance(self._source, FileBytes):
            raise ValueError(
                f"{self._path} compresses more than {MAX_CURSORS} recordings together: "
                "decompress it first"
            )
        member = self._members[name]
        return Window(self._source, member.offset_data, member.size)


class _SourceFile(io.BytesIO):
    """A source, as the file that `tarfile` wants. The base class keeps only the position."""

    def __init__(self, source: ByteSource) -> None:
        self._source = Window(source, 0, source.size)  # measuring it warns of damage

    def read(self, count: int | None = None) -> bytes:
        data = self._source.read(self.tell(), min(count or 0, files.MAX_TEXT_BYTES))
        self.seek(self.tell() + len(data))
        return data


def is_archive(head: bytes) -> bool:
    return head.startswith(_ZIP_MAGIC) or head.startswith(_TAR_MAGIC, _TAR_MAGIC_OFFSET)


def open_archive(path: Path, stack: ExitStack) -> Folder:
    """Open a tar file, compressed or not, or a zip file, for as long as `stack` lasts."""
    is_zip = FileBytes(path).read(0, len(_ZIP_MAGIC)) == _ZIP_MAGIC
    try:
        return _Zip(path, stack) if is_zip else _Tar(path, stack)
    except (
        *DAMAGE_ERRORS,
        tarfile.TarError,
        EOFError,
        NotImplementedError,
        OverflowError,
    ) as error:
        raise ValueError(f"{path} is not a readable SigMF archive ({error})") from None
