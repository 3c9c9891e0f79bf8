"""What the fitting commands print, and the flags that they share. Only results go to stdout."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sumfit.printable import printable
from vb_core.errors import InputError

if TYPE_CHECKING:
    from sumfit.result import Fit


def _writable(path: Path | None) -> Path | None:
    """Checked before the work, so that a finished fit is not lost to a typing mistake."""
    if path is not None and (path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK)):
        raise InputError(f"Cannot write {path}: name a file in a folder that exists and is writable.")
    return path


ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help='A formula such as "y ~ s(x)", or a TOML model file.')
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Save the fit.", callback=_writable)]
FamilyFlag = Annotated[
    str | None, typer.Option("--family", metavar="NAME", help="gaussian (default), binomial or poisson.")
]
Weights = Annotated[str | None, typer.Option("--weights", metavar="COLUMN", help="The column of row weights.")]


def deliver(fit: "Fit", as_json: bool, out: Path | None) -> None:
    from sumfit.text_summary import text_summary

    result = fit.to_dict()
    try:
        if out is not None:
            fit.save(out)
    finally:
        print(json.dumps(result, indent=2) if as_json else text_summary(result, notes=False), flush=True)
        show_notes(result["notes"])


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(printable(note if note.startswith("Warning") else f"Note: {note}"), file=sys.stderr)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A status line on a terminal. In a log, a line for each step once the work has lasted two seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda message: status.update(Text(message))
        return
    import time

    quiet_until, last = time.monotonic() + 2, ""

    def show(message: str) -> None:
        nonlocal quiet_until, last
        if message != last and time.monotonic() >= quiet_until:
            print(message, file=sys.stderr, flush=True)
            quiet_until, last = time.monotonic() + 1, message

    yield show
