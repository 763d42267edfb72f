"""Keeping one project's MLflow address from leaking into the next session of the same process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_VARIABLE = "MLFLOW_TRACKING_URI"
_exported: list[str | None] = []


@contextmanager
def users_own_address() -> Iterator[None]:
    """MLflow exports whatever address it is given. In this block, such an export is not taken for the user's."""
    if _exported and os.environ.get(_VARIABLE) == _exported.pop():
        os.environ.pop(_VARIABLE, None)
    by_the_user = _VARIABLE in os.environ
    yield
    if not by_the_user:
        _exported.append(os.environ.get(_VARIABLE))
