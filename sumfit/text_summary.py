"""A result as tables, and those tables as plain text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vb_core.families import FAMILIES


@dataclass(frozen=True)
class Table:
    """The first cell of each row is a name; the rest are numbers, already rounded."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def number(value: float, uncertainty: float | None = None) -> str:
    """Four significant digits, or more where the uncertainty is smaller than that."""
    digits = 4
    if uncertainty and value and math.isfinite(value):
        digits = min(max(digits, math.floor(math.log10(abs(value))) - math.floor(math.log10(uncertainty)) + 2), 15)
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"


def headline(result: Mapping[str, Any]) -> str:
    parts = [f"{result['family']}", f"{result['n']:,} rows"]
    if result["rows_dropped"]:
        parts[-1] += f" ({result['rows_dropped']:,} left out)"
    if result["r_squared"] is not None:
        parts.append(f"R² {result['r_squared']:.3f}")
    parts.append(f"lower bound {result['lower_bound']:,.1f}")
    if result["converged"]:
        parts.append(f"converged in {result['iterations']} iterations")
    return ", ".join(parts).capitalize().replace("r²", "R²")


def tables(result: Mapping[str, Any]) -> list[Table]:
    family = FAMILIES[result["family"]]
    coefficients = []
    for name, found in result["coefficients"].items():
        mean, lower, upper = (number(found[key], found["sd"]) for key in ("mean", "lower", "upper"))
        ratios = [number(math.exp(min(found[key], 700))) for key in ("mean", "lower", "upper") if family]
        coefficients.append([name, mean, number(found["sd"]), lower, upper, *ratios])
    ratio_header = [family.ratio, "2.5%", "97.5%"] if family else []
    scales = [[name, *map(number, found.values())] for name, found in result["scales"].items()]
    smooths = [[name, f"{found['edf']:.1f}"] for name, found in result["smooths"].items()]
    made = [
        Table(["Coefficient", "mean", "sd", "2.5%", "97.5%", *ratio_header], coefficients),
        Table(["Standard deviation", "estimate", "2.5%", "97.5%"], scales),
        Table(["Smooth", "edf"], smooths),
    ]
    return [table for table in made if table.rows]


def printable(text: str) -> str:
    """Labels come from data, and must not be able to steer a terminal."""
    return "".join(
        character if character.isprintable() or character == "\n" else ascii(character)[1:-1] for character in text
    )


def text_table(table: Table) -> str:
    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in (table.header, *table.rows)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows)


def text_summary(result: Mapping[str, Any], *, notes: bool = True) -> str:
    parts = [f"{printable(result['formula'])}\n{headline(result)}", *map(text_table, tables(result))]
    if notes and result["notes"]:
        parts.append("\n".join(f"Note: {printable(note)}" for note in result["notes"]))
    return "\n\n".join(parts)
