"""The command line. Command modules import heavy libraries inside their functions, to keep `--help` quick."""

import gc
import os
import sys
from typing import Annotated

import typer

from sumfit.cli import consent, demo, fitting, membership, reporting, rounds, servers, streaming
from sumfit.printable import printable
from vb_core.errors import SumfitError


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sumfit {version('sumfit')}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Fit one regression on rows that their owners may not share. Start with `sumfit demo`."""


def build() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for module in (demo, fitting, rounds, reporting, membership, servers, consent, streaming):
        app.add_typer(module.commands)
    return app


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The fit runs its own threads, so BLAS need start none.
    gc.set_threshold(10_000)  # Imports make many objects and no garbage.
    try:
        build()(prog_name="sumfit")
    except SumfitError as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        sys.exit(error.exit_status)
    except MemoryError:
        sys.exit("Error: this machine ran out of memory. Use a model with fewer coefficients.")
    finally:
        gc.freeze()  # Spares the interpreter a last collection of everything that was imported.
