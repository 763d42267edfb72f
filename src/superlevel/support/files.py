"""Writing files and folders so that a reader finds either the whole of one or nothing."""

import errno
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """A hidden path to write a file or a folder to. It becomes `target` only if the block succeeds."""
    partial = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    replaced = partial.with_name(partial.name.replace("partial", "replaced"))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        for file in partial.rglob("*") if partial.is_dir() else [partial]:
            if file.is_file():
                with file.open("r+b") as written:
                    os.fsync(written.fileno())
        if partial.is_dir() and target.is_dir():  # a folder can't be renamed over another
            target.rename(replaced)
        partial.replace(target)
        _remove(replaced)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            message = f"The disk is full, so {target} was not written. Earlier files are whole. Free some space."
            raise OSError(error.errno, message) from None
        raise
    finally:
        _remove(partial)


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


def safe_name(text: str) -> str:
    """`text` as one harmless part of a path or of an MLflow key."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:40] or "table"
