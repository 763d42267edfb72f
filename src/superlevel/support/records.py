"""Dataclasses of plain values and arrays, stored as JSON beside safetensors. Reading runs no stored code."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from superlevel.errors import InputError
from superlevel.support.arrays import Array

FORMAT = 2
MANIFEST = "model.json"
ARRAYS = "arrays.safetensors"


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[key := str(len(arrays))] = value.copy(order="C")
        return {"array": key}
    if dataclasses.is_dataclass(value):
        fields = {f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value) if f.compare}
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, arrays: dict[str, Array], classes: dict[str, type]) -> Any:
    if isinstance(node, list):
        return [_decode(item, arrays, classes) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    items = {
        key: _decode(item, arrays, classes) for key, item in node["fields" if "record" in node else "dict"].items()
    }
    return classes[node["record"]](**items) if "record" in node else items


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
    """Into a new folder. Dataclass fields with `compare=False` are not stored."""
    content, blob = _serialise(value)
    folder.mkdir()
    (folder / ARRAYS).write_bytes(blob)
    manifest = {"format": FORMAT, "sha256": _checksum(content, blob), "content": content}
    (folder / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")


def read_record(folder: Path, classes: Iterable[type] = ()) -> Any:
    """Only `classes` can be built."""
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
        return _decode(manifest["content"], safetensors.numpy.load(blob), {c.__name__: c for c in classes})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, safetensors.SafetensorError) as error:
        raise InputError(f"{folder} is damaged ({error}). Restore it from a copy, or fit again.") from None
