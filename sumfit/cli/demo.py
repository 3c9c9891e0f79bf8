"""`sumfit demo`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sumfit.cli.output import AsJson, Out, deliver, progress

commands = typer.Typer()


@commands.command()
def demo(
    live: Annotated[bool, typer.Option("--live", help="Replay the year day by day, with a live page.")] = False,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Three airports fit a year of real flight delays, securely."""
    if live:
        from sumfit.demo.live import INTRODUCTION, replay

        print(INTRODUCTION, end="\n\n", file=sys.stderr, flush=True)
        with progress() as show:
            last = replay(show)
        return deliver(last, as_json, out)

    from sumfit.demo import batch

    print(batch.INTRODUCTION, end="\n\n", file=sys.stderr, flush=True)
    with progress():
        fit = batch.fit_flights()
    deliver(fit, as_json, out)
    remarks = sys.stderr if as_json else sys.stdout
    print(f"\n{batch.gain_in_words(fit)}", file=remarks, flush=True)
    with progress() as show:
        show("Drawing the report")
        page = batch.write_page(fit, Path.cwd())
    print(f"\nThe report, with pictures: {page}", file=remarks)
