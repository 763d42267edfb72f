"""Versioned catalog datasets that are written whole or not at all."""

import base64
import json
from abc import abstractmethod
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
from kedro.io import AbstractDataset, AbstractVersionedDataset, Version
from kedro_datasets._typing import ImagePreview, JSONPreview, TablePreview
from kedro_datasets.json import JSONDataset
from kedro_datasets.pandas import ParquetDataset
from matplotlib.figure import Figure

from superlevel.anchors.stage import Footing
from superlevel.estimator import SLSRegressor
from superlevel.evaluation.metrics import Outcomes
from superlevel.model.stages import Anchors, FrontierScores, Refined, Trained
from superlevel.model.storage import RECORDS
from superlevel.preprocessing.prepared import Prepared
from superlevel.preprocessing.rows import Rows
from superlevel.preprocessing.splits import Split
from superlevel.reporting.export import defused
from superlevel.reporting.report import png_bytes
from superlevel.support.files import atomic_path
from superlevel.support.records import read_record, write_record


class WholeDataset(AbstractVersionedDataset):
    """Once saved, it loads that same version for the rest of the run, whatever other runs write."""

    def __init__(self, filepath: str, version: Version | None = None, metadata: dict[str, Any] | None = None) -> None:
        super().__init__(PurePosixPath(filepath), version)
        self.metadata = metadata or {}

    @abstractmethod
    def read(self, path: Path) -> Any: ...

    @abstractmethod
    def write(self, path: Path, data: Any) -> None: ...

    @property
    def path(self) -> Path:
        return Path(self._get_load_path())

    def versions(self) -> list[str]:
        """Oldest first."""
        return sorted(path.parent.name for path in Path(self._filepath).glob(f"*/{self._filepath.name}"))

    def pin(self, version: str | None) -> None:
        if self._version:
            self._version = Version(version, self._version.save)

    def load(self) -> Any:
        return self.read(self.path)

    def save(self, data: Any) -> None:
        with atomic_path(Path(self._get_save_path())) as partial:
            self.write(partial, data)
        self.pin(self.resolve_save_version())

    def newest_of_any_run(self) -> Path:
        """For previews: Kedro-Viz doesn't know which parameters the last run had."""
        name = self._filepath.name
        found = list(Path(self._filepath).parents[1].glob(f"*/{name}/*/{name}"))
        return max(found, key=lambda path: path.parent.name) if found else self.path

    def _exists(self) -> bool:
        return self.path.exists()

    def _describe(self) -> dict[str, Any]:
        return {"filepath": self._filepath, "version": self._version}


class TableDataset(WholeDataset):
    """Parquet or CSV, by the file's extension."""

    def read(self, path: Path) -> pd.DataFrame:
        return ParquetDataset(filepath=str(path)).load() if path.suffix == ".parquet" else pd.read_csv(path)

    def write(self, path: Path, data: pd.DataFrame) -> None:
        if path.suffix == ".parquet":
            data.to_parquet(path)
        else:
            defused(data).to_csv(path, index=False)

    def preview(self, nrows: int = 20) -> TablePreview:
        head = self.read(self.newest_of_any_run()).head(nrows)
        return TablePreview(json.loads(head.to_json(orient="split", date_format="iso", double_precision=4)))


class JsonDataset(WholeDataset):
    def read(self, path: Path) -> Any:
        return JSONDataset(filepath=str(path)).load()

    def write(self, path: Path, data: Any) -> None:
        JSONDataset(filepath=str(path)).save(data)

    def preview(self) -> JSONPreview:
        return JSONPreview(self.newest_of_any_run().read_text().replace("Infinity", '"infinite"'))


class TextDataset(WholeDataset):
    def read(self, path: Path) -> str:
        return path.read_text(encoding="utf-8")

    def write(self, path: Path, data: str) -> None:
        path.write_text(data, encoding="utf-8")


class PictureDataset(WholeDataset):
    """Saves a Matplotlib figure, and loads the PNG's bytes."""

    def read(self, path: Path) -> Any:
        return path.read_bytes()

    def write(self, path: Path, data: Any) -> None:
        path.write_bytes(png_bytes(data))

    def preview(self) -> ImagePreview:
        path = self.newest_of_any_run()
        return ImagePreview(base64.b64encode((min(path.iterdir()) if path.is_dir() else path).read_bytes()).decode())


class PicturesDataset(PictureDataset):
    """A folder of pictures, as a dict by name."""

    def read(self, path: Path) -> dict[str, bytes]:
        return {file.stem: file.read_bytes() for file in sorted(path.glob("*.png"))}

    def write(self, path: Path, data: dict[str, Figure]) -> None:
        path.mkdir()
        for name, figure in data.items():
            super().write(path / f"{name}.png", figure)


class StageDataset(WholeDataset):
    """A stage's result, in the saved model's pickle-free format."""

    def read(self, path: Path) -> Any:
        return read_record(
            path, (*RECORDS, Split, Prepared, Rows, Outcomes, Footing, Anchors, Trained, FrontierScores, Refined)
        )

    def write(self, path: Path, data: Any) -> None:
        write_record(path, data)


class ModelDataset(WholeDataset):
    """An `SLSRegressor`. A loaded one knows its `folder_`."""

    def read(self, path: Path) -> SLSRegressor:
        model = SLSRegressor.load(path)
        model.folder_ = str(path)
        return model

    def write(self, path: Path, data: SLSRegressor) -> None:
        data.save(path)


class WorkFolder(AbstractDataset):
    """A folder in which a node keeps work that a stopped run can go on from. It loads as its path."""

    def __init__(self, path: str, metadata: dict[str, Any] | None = None) -> None:
        self.path, self.metadata = Path(path), metadata

    def load(self) -> Path:
        return self.path

    def save(self, data: Any) -> None:
        raise NotImplementedError("The node writes its own files into the folder.")

    def _describe(self) -> dict[str, Any]:
        return {"path": self.path}
