"""The largest inputs that superlevel takes."""

from superlevel.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
MAX_FEATURES = 5_000
MAX_TARGETS = 1_000
MAX_TARGETS_OWN_SHAPE = 64  # for a frontier that holds d squared numbers for each row
MAX_LABELS = 100
MIN_ROWS = 5


def check_width(n_features: int, n_targets: int) -> None:
    if n_features > MAX_FEATURES:
        raise InputError(
            f"There are {n_features:,} features, and the limit is {MAX_FEATURES:,}. "
            "Drop columns, or reduce them first (with PCA, say)."
        )
    if n_targets > MAX_TARGETS:
        raise InputError(
            f"There are {n_targets:,} targets, and the limit is {MAX_TARGETS:,}. "
            "Fit one model for each group of related targets."
        )


def check_size(n_bytes: int, name: str) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_FILE_BYTES / 2**30:g} GB. Use a sample of its rows.")


def check_cells(n_rows: int, n_columns: int, name: str) -> None:
    """For a format in which a small file can stand for a huge table."""
    check_size(8 * n_rows * n_columns, name)
