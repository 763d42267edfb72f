"""The `superlevel` command: `kedro run` for the installed package, in any folder."""

import os
from pathlib import Path
from typing import Any

from superlevel.pipelines.config import packaged_conf


def main(arguments: list[str] | None = None, **options: Any) -> Any:
    """Given `arguments`, as from a script or a notebook, it returns rather than exits."""
    if not Path("conf/logging.yml").exists():
        os.environ.setdefault("KEDRO_LOGGING_CONFIG", str(packaged_conf() / "logging.yml"))
    # Kedro reads its logging configuration on import.
    from kedro.framework.project import configure_project

    from superlevel.cli import run

    configure_project("superlevel")
    return run(arguments, **{"prog_name": "superlevel", "standalone_mode": arguments is None} | options)


if __name__ == "__main__":
    main()
