"""Unpacking a compressed table, without letting it fill the memory."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import PurePosixPath

from superlevel.errors import InputError, check_choice
from superlevel.support import limits

ZIP_MARK = b"PK\x03\x04"
STREAMS = {b"\x1f\x8b": gzip.open, b"BZh91AY&SY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_CHUNK = 2**24
_SAMPLE_BYTES = 2**27  # after so many, the rate so far says well enough what the whole will come to


def unpacked(raw: bytes, name: str, member: str | None) -> bytes:
    """The table inside, or `raw` itself if it is no archive. `member` chooses among a zip file's tables."""
    if raw.startswith(ZIP_MARK):
        return _unzipped(raw, name, member)
    opener = next((opener for mark, opener in STREAMS.items() if raw.startswith(mark)), None)
    if opener is None:
        return raw
    source, chunks, size = io.BytesIO(raw), [], 0
    with opener(source) as stream:  # type: ignore[operator]
        while chunk := stream.read(_CHUNK):
            chunks.append(chunk)
            size += len(chunk)
            limits.check_size(size * len(raw) // source.tell() if size >= _SAMPLE_BYTES else size, name)
    return b"".join(chunks)


def _unzipped(raw: bytes, name: str, member: str | None) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # A member is never read past the size that it declares.
        limits.check_size(sum(entry.file_size for entry in archive.infolist()), name)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return raw
        files = [member for member in archive.namelist() if not is_clutter(member)]
        if len(files) > 1 and member is not None:
            check_choice("sheet", member, files)
            files = [member]
        if len(files) != 1:
            fix = "Set `sheet` to the one to read." if files else "Put a table in it."
            raise InputError(f"{name} holds {len(files)} files that may be tables: {files[:10]}. {fix}")
        if archive.getinfo(files[0]).flag_bits & 1:
            raise InputError(f"{name} is locked with a password. Unpack it first.")
        with archive.open(files[0]) as stream:
            return b"".join(iter(lambda: stream.read(_CHUNK), b""))


def is_clutter(member: str) -> bool:
    path = PurePosixPath(member)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return hidden or member[-1:] in ("", "/") or path.stem.lower() in ("readme", "license", "licence", "thumbs")
