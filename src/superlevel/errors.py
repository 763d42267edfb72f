"""What superlevel raises and warns, so that callers can tell it from a library's failure."""

import difflib
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class InputError(ValueError):
    """A file, table or setting can't be used. The message names the cause and the fix."""


class SuperlevelWarning(UserWarning):
    """The result is valid, but not quite what was asked for."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    if (messages := _collected.get()) is None:
        warnings.warn(message, SuperlevelWarning, stacklevel=3)
    else:
        messages.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Our warnings from this thread, as a list. `warnings.catch_warnings` would act on every thread."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def nearest(word: object, choices: Iterable[str]) -> str:
    """The choice that `word` was most likely meant to be."""
    typed = str(word).lower()
    return max(choices, key=lambda c: difflib.SequenceMatcher(None, typed, c.lower()).ratio())


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} can't be {value!r}. Did you mean {nearest(value, choices)!r}? "
            f"The choices are: {', '.join(choices)}."
        )


def check_level(tau: Any) -> float:
    """`tau` as a float strictly between 0 and 1."""
    try:
        level = float(tau)
    except (TypeError, ValueError):
        raise InputError(f"tau must be a number between 0 and 1, such as 0.9, not {tau!r}.") from None
    if 0 < level < 1:
        return level
    meant = level / 100 if 2 <= level < 100 else 0.99 if level >= 1 else 0.01
    raise InputError(f"tau must lie strictly between 0 and 1, not {tau!r}. Did you mean {meant:g}?")
