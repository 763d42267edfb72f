"""Fetching the paper's data files, checked against their SHA-256."""

import http.client
import os
import shutil
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_path

from superlevel.errors import InputError
from superlevel.support.files import atomic_path, sha256_of


@dataclass(frozen=True)
class RemoteFile:
    """`name` is its path inside a data folder."""

    name: str
    url: str
    sha256: str


def fetch(remote: RemoteFile) -> Path:
    """From the folder that `SUPERLEVEL_DATA` names, else from the user's cache, else by download."""
    cached = user_cache_path("superlevel") / remote.name
    own_folder = os.environ.get("SUPERLEVEL_DATA")
    for path in ([Path(own_folder) / remote.name] if own_folder else []) + [cached]:
        if path.is_file():
            if sha256_of(path) != remote.sha256:
                raise InputError(f"{path} has the wrong checksum. Delete or replace it, and run again.")
            return path
    by_hand = f"Try again, or put the file at {remote.name} in a folder that SUPERLEVEL_DATA names."
    with atomic_path(cached) as partial, partial.open("wb") as file:
        try:
            with urllib.request.urlopen(remote.url, timeout=60) as response:
                shutil.copyfileobj(response, file)
                promised = int(response.headers.get("Content-Length", 0))
        except (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError) as error:
            raise InputError(f"The download of {remote.url} failed ({error}). {by_hand}") from None
        file.flush()
        if file.tell() < promised:
            raise InputError(
                f"The download of {remote.url} was cut off at {file.tell()} of {promised} bytes. {by_hand}"
            )
        if sha256_of(partial) != remote.sha256:
            raise InputError(f"The download of {remote.url} has the wrong checksum, so it was not kept. {by_hand}")
    return cached
