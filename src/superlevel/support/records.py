"""Dataclasses of plain values and arrays, stored as JSON beside safetensors. Reading runs no stored code.

A class and its fields are stored under the names that `declare` gives them, so the code's own names are free to change.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from superlevel.errors import InputError
from superlevel.support.arrays import Array

FORMAT = 3
MANIFEST = "model.json"
ARRAYS = "arrays.safetensors"

Fields = dict[str, Any]
Migration = Callable[[str, Fields, int], Fields]  # from a record's stored name, its fields and its format


class Stored:
    """How one dataclass is stored. No stored name may ever change or be reused.

    `name` is the record's stored name. `same` lists, with spaces between, the stored fields whose attributes have the
    same name today, and `renamed` maps the other stored fields to their attributes. Fields with `compare=False` hold
    the user's own objects, and are not stored.
    """

    def __init__(self, name: str, kind: type, same: str = "", **renamed: str) -> None:
        self.name, self.kind = name, kind
        self.attributes = {field: field for field in same.split()} | renamed
        wanted = {field.name for field in dataclasses.fields(kind) if field.compare}
        if unmatched := wanted ^ set(self.attributes.values()):
            raise TypeError(f"The stored names of {kind.__name__} don't match its fields: {sorted(unmatched)}.")

    def fields_of(self, value: Any) -> Fields:
        return {field: getattr(value, attribute) for field, attribute in self.attributes.items()}

    def arguments(self, fields: Fields) -> Fields:
        return {self.attributes[field]: value for field, value in fields.items()}


_BY_NAME: dict[str, Stored] = {}
_BY_KIND: dict[type, Stored] = {}


def declare(*records: Stored) -> None:
    """Only declared classes are written, and only they can be built by reading."""
    for record in records:
        _BY_NAME[record.name] = _BY_KIND[record.kind] = record


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[key := str(len(arrays))] = value.copy(order="C")
        return {"array": key}
    if dataclasses.is_dataclass(value):
        record = _BY_KIND[type(value)]
        fields = {field: _encode(item, arrays) for field, item in record.fields_of(value).items()}
        return {"record": record.name, "fields": fields}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, arrays: dict[str, Array], migrate: Migration, version: int) -> Any:
    if isinstance(node, list):
        return [_decode(item, arrays, migrate, version) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    stored = node["fields" if "record" in node else "dict"]
    items = {key: _decode(item, arrays, migrate, version) for key, item in stored.items()}
    if "record" not in node:
        return items
    record = _BY_NAME[node["record"]]
    return record.kind(**record.arguments(migrate(record.name, items, version)))


def _checksum(content: Any, blob: bytes) -> str:
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode())
    digest.update(blob)
    return digest.hexdigest()


def _serialise(value: Any) -> tuple[Any, bytes]:
    arrays: dict[str, Array] = {}
    return _encode(value, arrays), safetensors.numpy.save(arrays)


def fingerprint(value: Any) -> str:
    return _checksum(*_serialise(value))[:16]


def write_record(folder: Path, value: Any) -> None:
    """Into a new folder."""
    content, blob = _serialise(value)
    folder.mkdir()
    (folder / ARRAYS).write_bytes(blob)
    manifest = {"format": FORMAT, "sha256": _checksum(content, blob), "content": content}
    (folder / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")


def record_name(folder: Path) -> str | None:
    """The stored name of what a folder holds, found without building it. None if the folder can't be read."""
    try:
        return str(json.loads((folder / MANIFEST).read_bytes())["content"]["record"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def read_record(folder: Path, migrate: Migration) -> Any:
    """`migrate` brings each record up to today's format, from the innermost out."""
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a saved model: it has no {MANIFEST}. Give the folder that `save` wrote.")
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{folder} has format {manifest['format']}, which is newer than this superlevel reads "
                f"(format {FORMAT}). Upgrade superlevel."
            )
        blob = (folder / ARRAYS).read_bytes()
        if _checksum(manifest["content"], blob) != manifest["sha256"]:
            raise ValueError("its checksum is wrong")
        return _decode(manifest["content"], safetensors.numpy.load(blob), migrate, manifest["format"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, safetensors.SafetensorError) as error:
        raise InputError(f"{folder} is damaged ({error}). Restore it from a copy, or fit again.") from None
