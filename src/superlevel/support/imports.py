"""Importing a large library on first use."""

import gc
import sys
from importlib import import_module
from types import ModuleType


def imported(name: str) -> ModuleType:
    """The libraries make a million lasting objects. Searching them for garbage meanwhile takes a fifth of the time."""
    if name in sys.modules or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        if not gc.get_freeze_count():  # what the user has frozen stays so
            gc.freeze()
            gc.unfreeze()  # the pair moves them to the oldest generation, which saves a search in each younger one
        gc.enable()
