"""From windows to each path's centre and scale."""

from dataclasses import dataclass

from superlevel.series.anchor import Anchor
from superlevel.series.history import History
from superlevel.series.layout import Layout
from superlevel.series.paths import Paths
from superlevel.series.pretrained import Pretrained
from superlevel.series.simulation import Gaps
from superlevel.series.windows import windows_of
from superlevel.support.arrays import Array


@dataclass
class Predictor:
    """There is an anchor for each target."""

    layout: Layout
    anchors: list[Anchor]
    gaps: Gaps
    pretrained: Pretrained | None = None

    def paths(self, history: History, origins: Array) -> Paths:
        parts = []
        for target, anchor in enumerate(self.anchors):
            windows = windows_of(self.layout, history, origins, target)
            parts.append(Paths.of_target(self.layout, history, origins, target, windows, *anchor.predict(windows)))
        return self.blended(Paths.joined(parts), history, origins)

    def whole_truth(self, paths: Paths, history: History, origins: Array) -> Array:
        """(n, d): what came of these forecasts, with a draw for each value that was not recorded."""
        return paths.completed(self.layout.paths(history, origins), self.gaps, history.codes[origins])

    def blended(self, paths: Paths, history: History, origins: Array) -> Paths:
        if self.pretrained is None:
            return paths
        return self.pretrained.blended(paths, self.pretrained.forecast(self.layout, history, origins))
