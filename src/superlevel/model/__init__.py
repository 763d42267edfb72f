"""The fitted stages put together, the one sequence that fits them, and the saved format."""

from superlevel.model.fitted import Model  # pickles of the first release look for it here

__all__ = ["Model"]
