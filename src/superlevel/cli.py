"""`kedro run`, with `--params name:value` and plain messages for bad input."""

import atexit
import copy
import errno
import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
from kedro.framework.cli.project import run as kedro_run

from superlevel.errors import InputError, SuperlevelWarning, check_choice
from superlevel.pipelines.parameters import converted, parse
from superlevel.pipelines.quiet import quieten_libraries

PIPELINES = ("real_data", "predict", "forecast", "update", "synthetic", "benchmark", "__default__")
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def _rare_collections() -> Iterator[None]:
    """The libraries make a million lasting objects. Searching them for garbage, again and again, takes seconds."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _read_params(context: click.Context, option: click.Parameter, value: Any) -> dict[str, Any]:
    try:
        return converted(value) if isinstance(value, dict) else parse(value)
    except InputError as error:
        raise click.UsageError(str(error)) from None


def _plain_cause(error: BaseException | None) -> str | None:
    """The message of an error that the user can mend, however deeply Kedro or MLflow wrapped it."""
    while error is not None:
        if isinstance(error, InputError):
            return str(error)
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or "disk is full" in str(error):
            return "The disk is full. Earlier results are whole. Free some space and run again."
        if isinstance(error, PermissionError):
            return f"Can't open {error.filename}. Close any program that holds it, or check its permissions."
        error = error.__cause__ or error.__context__
    return None


@_rare_collections()
def _run(**options: Any) -> Any:
    if options["pipeline"] and not options["pipelines"]:  # Kedro warns that the singular is deprecated
        options |= {"pipelines": [options["pipeline"]], "pipeline": None}
    show_others, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, SuperlevelWarning):
            show_others(message, category, *where)
        elif str(message) not in shown:
            shown.add(str(message))
            click.secho(f"Warning: {message}", fg="yellow", err=True)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        for name in options["pipelines"]:
            check_choice("--pipeline", name, PIPELINES)
        return kedro_run.callback(**options)  # type: ignore[misc]
    except Exception as error:
        if message := _plain_cause(error):
            raise click.UsageError(message) from None
        raise
    finally:
        warnings.showwarning = show_others


run = click.Command("run", params=copy.deepcopy(kedro_run.params), callback=_run, help="Run a superlevel pipeline.")
for _option in run.params:
    if _option.name == "params":
        _option.callback = _read_params

cli = click.Group("superlevel", commands=[run])
atexit.register(gc.freeze)  # nor are they searched on the way out
with _rare_collections():
    quieten_libraries()  # Kedro imports this module for every command, `kedro viz` too
