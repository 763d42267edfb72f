"""What is stored: the records' stable names, one migration for each format, model folders and pickles."""

from superlevel.model.storage import pickles
from superlevel.model.storage.folders import load_model, save_model

__all__ = ["load_model", "save_model"]

pickles.install()
