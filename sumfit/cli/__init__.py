"""The command line. Command modules import heavy libraries inside their functions, to keep `--help` quick."""

import importlib
import importlib.util
import sys

import typer

from vb_core.errors import SumfitError

_MODULES = ("demo", "fitting", "rounds", "reporting", "membership", "servers", "consent", "streaming")


def build() -> typer.Typer:
    app = typer.Typer(
        help="Fit one regression on rows that their owners may not share.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for name in _MODULES:
        if importlib.util.find_spec(f"sumfit.cli.{name}"):
            app.add_typer(importlib.import_module(f"sumfit.cli.{name}").commands)
    return app


def main() -> None:
    try:
        build()(prog_name="sumfit")
    except SumfitError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
