"""`sumfit report`."""

from pathlib import Path
from typing import Annotated

import typer

from sumfit.cli.output import check_apart, progress
from sumfit.cli.own_dataset import options_for
from sumfit.cli.table_flags import Read
from vb_core.errors import InputError

commands = typer.Typer()


@commands.command()
def report(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A fit saved with --out, or kept by your node.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="The page to write. By default FIT's name with .html.")
    ] = None,
    data: Annotated[
        list[str] | None,
        typer.Option("--data", metavar="DATA", help="Your own fitted rows, to check their residuals; may be repeated."),
    ] = None,
    read: Read = None,
) -> None:
    """Write a fit as one self-contained HTML page."""
    from sumfit.result import load

    if read and not data:
        raise InputError("--read says how to read --data, which is not given.")
    fit, options = load(saved), options_for(data or (), read)
    page = out or Path(saved.name).with_suffix(".html")
    check_apart(page, [saved, *(data or ())])
    with progress() as show:
        show("Checking your rows and drawing the report" if data else "Drawing the report")
        fit.report(page, data=data or None, read=options)
    print(page)
