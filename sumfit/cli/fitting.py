"""`sumfit fit` and `sumfit predict`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from sumfit.cli.output import AsJson, FamilyFlag, ModelArgument, Out, Weights, deliver, progress, show_notes
from sumfit.cli.table_flags import Read, Scheduler, table_options

commands = typer.Typer()


@commands.command()
def fit(
    model: ModelArgument,
    data: Annotated[list[str], typer.Argument(metavar="DATA...", help="Files, folders or globs, all pooled.")],
    family: FamilyFlag = None,
    weights: Weights = None,
    as_json: AsJson = False,
    out: Out = None,
    read: Read = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a model to your own rows."""
    from sumfit.fitting import fit_alone
    from sumfit.model_file import read_model

    specification, options = read_model(model, family, weights), table_options(read, scheduler)
    with progress() as show:
        result = fit_alone(specification, data, options and options.model_dump(exclude_unset=True), show)
    deliver(result, as_json, out)


@commands.command()
def predict(
    saved: Annotated[Path, typer.Argument(metavar="FIT", help="A fit saved with --out.")],
    data: Annotated[str, typer.Argument(metavar="DATA", help="A file, folder or glob.")],
    interval: Annotated[
        Literal["credible", "prediction"], typer.Option(help="For the mean response, or for a new observation.")
    ] = "credible",
    read: Read = None,
) -> None:
    """Print mean,sd,lower,upper as CSV, a row for each input row."""
    from sumfit.result import load, predicted

    options = table_options(read, None)
    table, notes = predicted(load(saved)._core, data, interval, options and options.model_dump(exclude_unset=True))
    sys.stdout.write(table.write_csv())
    show_notes(notes)
