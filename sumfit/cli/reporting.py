"""`sumfit report`."""

from pathlib import Path
from typing import Annotated

import typer

from sumfit.cli.table_flags import Read, table_options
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
    from sumfit.cli.output import progress
    from sumfit.result import load

    if read and not data:
        raise InputError("--read says how to read --data, which is not given.")
    fit, options = load(saved), table_options(read)
    page = out or Path(saved.name).with_suffix(".html")
    if page.exists() and any(Path(given).exists() and page.samefile(given) for given in (saved, *(data or ()))):
        raise InputError(f"The report would overwrite {page}. Name another file with --out.")
    with progress() as show:
        show("Checking your rows and drawing the report" if data else "Drawing the report")
        fit.report(page, data=data or None, read=options.model_dump(exclude_unset=True) if options else None)
    print(page)
