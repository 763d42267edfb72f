"""Finding, copying and writing files by address: a local path, or anything that fsspec knows, such as s3://."""

import atexit
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from superlevel.errors import InputError
from superlevel.support.files import atomic_path

COMPLETE_MARK = "_SUCCESS"  # Spark's and Hadoop's name for the empty file that marks a folder as complete


@dataclass
class Location:
    """A path on a file system. `address` is how the user would write it."""

    system: Any
    path: str
    address: str

    @classmethod
    def of(cls, address: str | Path) -> "Location":
        address = str(address)
        if "://" not in address:
            return cls(LocalFileSystem(), Path(address).expanduser().absolute().as_posix(), address)
        try:
            system, path = fsspec.url_to_fs(address)
        except (ImportError, ValueError) as error:
            raise InputError(f"Can't open {address}: {error}") from None
        system.invalidate_cache()  # a listing from earlier in this process may be out of date
        return cls(system, path.rstrip("/"), address)

    @property
    def is_local(self) -> bool:
        return isinstance(self.system, LocalFileSystem)

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.path).suffix.lower()

    def at(self, path: str) -> "Location":
        """Another path on the same file system."""
        return Location(self.system, path, path if self.is_local else self.system.unstrip_protocol(path))

    def open(self) -> IO[bytes]:
        with explained(self):
            return self.system.open(self.path, "rb")

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this file, or lies in this folder."""
        if self.is_local and other.is_local:
            return Path(other.path).resolve().is_relative_to(Path(self.path).resolve())
        return self.system == other.system and PurePosixPath(other.path).is_relative_to(self.path)


@contextmanager
def explained(location: Location) -> Iterator[None]:
    """Turns a remote store's failure into a message. Each store's library has error classes of its own."""
    try:
        yield
    except Exception as error:
        if location.is_local or isinstance(error, InputError):
            raise
        raise InputError(
            f"Can't use {location.address} ({type(error).__name__}: {error}). Check the address and the credentials."
        ) from None


def files_at(address: str | Path) -> list[Location]:
    """The file itself, the files under a folder, or those that a glob matches, with part-2 before part-10."""
    location = Location.of(address)
    system, path = location.system, location.path
    with explained(location):
        if system.isfile(path):
            return [location]
        found: dict[str, dict] = {}
        if system.isdir(path):
            root, found = path, system.find(path, detail=True)
        else:
            root = re.split(r"[*?\[]", path)[0].rpartition("/")[0]
            for match, details in system.glob(path, detail=True).items():
                found |= system.find(match, detail=True) if details["type"] == "directory" else {match: details}
    if any("/_delta_log/" in name for name in found):
        raise InputError(f"{address} is a Delta table, whose folder also holds deleted rows. Export it as Parquet.")
    names = [name for name, details in found.items() if details["size"] and not _is_hidden(name.removeprefix(root))]
    if not names:
        start = f": it starts from {Path.cwd()}" if location.is_local else ""
        raise InputError(f"There is no file {'in ' if found else ''}{str(address)!r}. Check the path{start}.")
    return [location.at(name) for name in sorted(names, key=_natural_order)]


def _is_hidden(path: str) -> bool:
    """Writers keep their marks, checksums and unfinished work under such names. `_year=2024` is a partition."""
    return any(part.startswith((".", "_")) and "=" not in part for part in path.split("/"))


def _natural_order(path: str) -> list[str | int]:
    return [int(piece) if position % 2 else piece for position, piece in enumerate(re.split(r"([0-9]+)", path))]


def downloaded(location: Location) -> Path:
    """A local copy of a remote folder, which lasts as long as this process."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    location.system.get(location.path, str(folder / "copy"), recursive=True)
    return folder / "copy"


@contextmanager
def atomic_output(location: Location) -> Iterator[Path]:
    """A local path to write a file or a flat folder to. It reaches `location` only if the block succeeds."""
    if location.is_local:
        with atomic_path(Path(location.path)) as partial:
            yield partial
        return
    folder = Path(tempfile.mkdtemp())
    try:
        written = folder / f"output{location.suffix}"
        yield written
        with explained(location):
            _upload(written, location)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _upload(written: Path, location: Location) -> None:
    """Each file is uploaded under a hidden name, and renamed once all have arrived.

    An object store can't rename a folder in one step, so a folder's `COMPLETE_MARK` is removed first and written last.
    """
    system, target, is_folder = location.system, PurePosixPath(location.path), written.is_dir()
    home = target if is_folder else target.parent
    files = {file.name: file for file in written.iterdir()} if is_folder else {target.name: written}
    hidden = {name: f"{home}/.partial-{uuid.uuid4().hex[:12]}" for name in files}
    system.makedirs(str(home), exist_ok=True)
    earlier = system.ls(str(home), detail=False) if is_folder and system.exists(str(home)) else []
    try:
        for name, file in files.items():
            system.put_file(str(file), hidden[name])
        for path in sorted(earlier, key=lambda path: not path.endswith(COMPLETE_MARK)):
            system.rm_file(path)
        for name in sorted(files, key=lambda name: name == COMPLETE_MARK):
            system.mv(hidden.pop(name), f"{home}/{name}")
    finally:
        for path in hidden.values():
            with suppress(OSError):
                system.rm_file(path)
        system.invalidate_cache()
