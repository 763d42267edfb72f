"""The `superlevel` command: `kedro run` for the installed package, in any folder."""

import os
from pathlib import Path

from superlevel.pipelines.config import packaged_conf


def main() -> None:
    if not Path("conf/logging.yml").exists():
        os.environ.setdefault("KEDRO_LOGGING_CONFIG", str(packaged_conf() / "logging.yml"))
    # Kedro reads its logging configuration on import.
    from kedro.framework.project import configure_project

    from superlevel.cli import run

    configure_project("superlevel")
    run(prog_name="superlevel")


if __name__ == "__main__":
    main()
