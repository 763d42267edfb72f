"""Versioned catalog datasets that are written whole or not at all, on any file system that fsspec knows."""

import base64
import json
import tempfile
import uuid
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import fsspec
import pandas as pd
from kedro.io import AbstractDataset, AbstractVersionedDataset, Version
from kedro.io.core import get_protocol_and_path
from kedro_datasets._typing import HTMLPreview, ImagePreview, JSONPreview, TablePreview
from matplotlib.figure import Figure

import superlevel
from superlevel.estimator import SLSRegressor
from superlevel.evaluation import metrics  # noqa: F401  (it declares how a run's outcomes are stored)
from superlevel.forecaster import Forecaster
from superlevel.model.storage.stages import read_stage
from superlevel.reporting.export import defused
from superlevel.reporting.report import png_bytes
from superlevel.support.files import atomic_path
from superlevel.support.records import write_record


class WholeDataset(AbstractVersionedDataset):
    """Once saved, it loads that same version for the rest of the run, whatever other runs write."""

    def __init__(
        self,
        filepath: str,
        version: Version | None = None,
        credentials: dict[str, Any] | None = None,
        fs_args: dict[str, Any] | None = None,
        metadata: dict[str, Any] | None = None,
    ) -> None:
        self.protocol, path = get_protocol_and_path(filepath, version)
        self.system = fsspec.filesystem(self.protocol, **(credentials or {}), **(fs_args or {}))
        super().__init__(PurePosixPath(path), version, self.system.exists, self.system.glob)
        self.metadata = metadata or {}

    @abstractmethod
    def read(self, path: Path) -> Any: ...

    @abstractmethod
    def write(self, path: Path, data: Any) -> None: ...

    @property
    def path(self) -> Path:
        return Path(self._get_load_path())

    @property
    def home(self) -> str:
        """Where the versions are."""
        return str(self._filepath)

    @property
    def address(self) -> str:
        """The version's path, with its protocol unless it is local."""
        return str(self.path) if self.protocol == "file" else f"{self.protocol}://{self.path.as_posix()}"

    @contextmanager
    def local_path(self) -> Iterator[Path]:
        """The version itself or, for a remote one, a copy that lasts as long as the block."""
        if self.protocol == "file":
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            self.system.get(self.path.as_posix(), str(copy := Path(folder, self.path.name)), recursive=True)
            yield copy

    def versions(self) -> list[str]:
        """Oldest first."""
        return sorted(
            PurePosixPath(path).parent.name for path in self.system.glob(f"{self.home}/*/{self._filepath.name}")
        )

    def pin(self, version: str | None) -> None:
        if self._version:
            self._version = Version(version, self._version.save)

    def load(self) -> Any:
        with self.local_path() as path:
            return self.read(path)

    def save(self, data: Any) -> None:
        target = self._get_save_path()
        if self.protocol == "file":
            with atomic_path(Path(target)) as partial:
                self.write(partial, data)
        else:
            self._upload(target, data)
        self.pin(self.resolve_save_version())

    def _upload(self, target: PurePosixPath, data: Any) -> None:
        hidden = str(target.with_name(f".partial-{uuid.uuid4().hex[:12]}"))
        with tempfile.TemporaryDirectory() as folder:
            self.write(written := Path(folder, target.name), data)
            self.system.makedirs(str(target.parent), exist_ok=True)
            self.system.put(str(written), hidden, recursive=True)
        if self.system.isdir(str(target)):  # an entry without versions
            self.system.rm(str(target), recursive=True)
        self.system.mv(hidden, str(target), recursive=True)
        self.system.invalidate_cache()

    def _exists(self) -> bool:
        return bool(self.versions() if self._version and not self._version.load else self.system.exists(str(self.path)))

    def _describe(self) -> dict[str, Any]:
        return {"filepath": self._filepath, "protocol": self.protocol, "version": self._version}


class TableDataset(WholeDataset):
    """Parquet or CSV, by the file's extension."""

    def read(self, path: Path) -> pd.DataFrame:
        return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)

    def write(self, path: Path, data: pd.DataFrame) -> None:
        if path.suffix == ".parquet":
            data.to_parquet(path)
        else:
            defused(data).to_csv(path, index=False)

    def preview(self, nrows: int = 20) -> TablePreview:
        head = self.load().head(nrows)
        return TablePreview(json.loads(head.to_json(orient="split", date_format="iso", double_precision=4)))


class JsonDataset(WholeDataset):
    def read(self, path: Path) -> Any:
        return json.loads(path.read_text(encoding="utf-8"))

    def write(self, path: Path, data: Any) -> None:
        path.write_text(json.dumps(data, indent=2), encoding="utf-8")

    def preview(self) -> JSONPreview:
        return JSONPreview(json.dumps(self.load()).replace("Infinity", '"infinite"'))


class TextDataset(WholeDataset):
    def read(self, path: Path) -> str:
        return path.read_text(encoding="utf-8")

    def write(self, path: Path, data: str) -> None:
        path.write_text(data, encoding="utf-8")


class ReportDataset(TextDataset):
    """An HTML page."""

    def preview(self) -> HTMLPreview:
        """Only the body, since the page's own styles would also apply to Kedro-Viz."""
        body = self.load().partition("<body>")[2].rpartition("</body>")[0]
        body = " ".join(body.split()).replace("<img ", '<img style="max-width: 100%" ')
        return HTMLPreview(f'<div style="white-space: normal">{body}</div>')


class PictureDataset(WholeDataset):
    """Saves a Matplotlib figure, and loads the PNG's bytes."""

    def read(self, path: Path) -> Any:
        return path.read_bytes()

    def write(self, path: Path, data: Any) -> None:
        path.write_bytes(png_bytes(data))

    def preview(self) -> ImagePreview:
        loaded = self.load()
        return ImagePreview(base64.b64encode(loaded[min(loaded)] if isinstance(loaded, dict) else loaded).decode())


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
        return read_stage(path)

    def write(self, path: Path, data: Any) -> None:
        write_record(path, data)


class ModelDataset(WholeDataset):
    """An `SLSRegressor` or a `Forecaster`. A loaded one knows its `folder_`."""

    def read(self, path: Path) -> SLSRegressor | Forecaster:
        model = superlevel.load(path)
        model.folder_ = self.address
        return model

    def write(self, path: Path, data: SLSRegressor | Forecaster) -> None:
        data.save(path)

    def preview(self) -> JSONPreview:
        model = self.load()
        shown = {"targets": model.target_names_, "tau": model.tau, "guarantee": str(model.guarantee_)}
        if isinstance(model, Forecaster):
            return JSONPreview(json.dumps(shown | {"series": len(model.series_), "parameters": model.get_params()}))
        shown |= {
            "window_gain": model.window_gain_,
            "components": model.n_components_,
            "refiner": model.refiner_,
            "features": list(getattr(model, "feature_names_in_", [])),
            "parameters": model.get_params(deep=False),
        }
        return JSONPreview(json.dumps(shown, default=str))


class WorkFolder(AbstractDataset):
    """A local folder in which a node keeps work that a stopped run can go on from. It loads as its path."""

    def __init__(self, path: str, metadata: dict[str, Any] | None = None) -> None:
        self.path, self.metadata = Path(path), metadata

    def load(self) -> Path:
        return self.path

    def save(self, data: Any) -> None:
        raise NotImplementedError("The node writes its own files into the folder.")

    def _describe(self) -> dict[str, Any]:
        return {"path": self.path}
