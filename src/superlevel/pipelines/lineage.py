"""Giving a partial run inputs that belong together.

The newest version of each input may come from different runs, if one was killed or two ran at once.
So the input furthest downstream is taken at its newest, and the others as they were when it was made.
"""

import json
from pathlib import Path
from typing import Any

from kedro.pipeline import Pipeline

from superlevel.errors import InputError
from superlevel.pipelines.datasets import WholeDataset
from superlevel.support.files import atomic_path


def pin_inputs(whole: Pipeline, part: Pipeline, catalog: Any, run_params: dict[str, Any]) -> None:
    stored = {
        name: catalog[name]
        for node in whole.nodes
        for name in node.outputs
        if name not in part.all_outputs() and name in catalog and isinstance(catalog[name], WholeDataset)
    }
    needed = [name for name in stored if name in part.inputs()]
    if not needed:
        return
    for name in needed:
        if not stored[name].versions():
            raise InputError(
                f"There is no saved {name!r} for these parameters, in {stored[name].home}. "
                "Pass the same --params as the full run, or run the whole pipeline first."
            )
    chosen = run_params.get("load_versions") or {}
    leader = next((name for name in reversed(needed) if name in chosen), needed[-1])
    version = chosen.get(leader) or stored[leader].versions()[-1]
    folder = Path(run_params["project_path"]) / "data" / "lineage"
    inherited = json.loads(file.read_text()) if (file := folder / f"{version}.json").exists() else {}
    pins = inherited | {name: version for name, dataset in stored.items() if version in dataset.versions()} | chosen
    for name in stored.keys() & pins.keys():
        stored[name].pin(pins[name])
    with atomic_path(folder / f"{run_params['run_id']}.json") as partial:
        partial.write_text(json.dumps(pins))
