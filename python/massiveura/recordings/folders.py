"""Where the files of a SigMF recording sit: in a folder, or in an archive that stays packed."""

from __future__ import annotations

import bz2
import gzip
import lzma
import tarfile
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from massiveura import files
from massiveura.arrays.sources import DAMAGE_ERRORS, ByteSource, FileBytes, StreamBytes, Window

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh9": bz2.open,
}
_MAX_MEMBERS = 10_000  # a limit on input, like the next
_MAX_STREAMS = 64  # each has a decompressor of its own, and starts from the archive's beginning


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
        return self._decode(name, self.open(name))

    def _decode(self, name: str, source: ByteSource) -> str:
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
        return FileBytes(self._path / name)

    def find(self, name: str) -> str | None:
        return name if (self._path / name).exists() else super().find(name)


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
    def __init__(
        self, path: Path, stack: ExitStack, decompressor: Callable[..., IO[bytes]] | None
    ) -> None:
        super().__init__(path, stack)
        self._decompressor = decompressor
        self._streams = 0
        self._listing = stack.enter_context((decompressor or open)(path, "rb"))
        with tarfile.open(fileobj=self._listing, mode="r:") as archive:
            try:
                for count, member in enumerate(archive, 1):
                    self._check_count(count)
                    if member.isfile() and not member.issparse():
                        self._members[member.name.removeprefix("./")] = member
            except (tarfile.ReadError, EOFError):
                pass  # cut off: keep the files so far, and the reader of the last will say so

    def open(self, name: str) -> ByteSource:
        if self._decompressor is None:
            member = self._members[name]
            return Window(FileBytes(self._path), member.offset_data, member.size)
        self._streams += 1
        if self._streams > _MAX_STREAMS:
            raise ValueError(
                f"{self._path} compresses more than {_MAX_STREAMS} recordings together: "
                "decompress it first"
            )
        return self._member(name, self._stack.enter_context(self._decompressor(self._path, "rb")))

    def text(self, name: str) -> str:
        return self._decode(name, self._member(name, self._listing))

    def _member(self, name: str, stream: IO[bytes]) -> ByteSource:
        start, size = self._members[name].offset_data, self._members[name].size
        return Window(StreamBytes(str(self._path), stream, start + size), start, size)


def open_archive(path: Path, stack: ExitStack) -> Folder:
    """Open a tar file, compressed or not, or a zip file, for as long as `stack` lasts."""
    head = FileBytes(path).read(0, 8)
    try:
        if head.startswith(b"PK\x03\x04"):
            return _Zip(path, stack)
        opener = next((f for magic, f in _DECOMPRESSORS.items() if head.startswith(magic)), None)
        return _Tar(path, stack, opener)
    except (*DAMAGE_ERRORS, tarfile.TarError, EOFError, NotImplementedError) as error:
        raise ValueError(
            f"{path} is not a readable SigMF archive ({error}): if it holds compressed raw "
            "samples, pipe them in, as with zcat FILE | massiveura decode -"
        ) from None
