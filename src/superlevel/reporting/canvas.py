"""The blank figure that every picture starts from."""

from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> Figure:
    """Outside pyplot, so that it needs no screen and no closing."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")
