"""The flag that names an organisation's configuration, shared by every command that needs one."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The configuration, if not sumfit.toml in this folder."),
]
