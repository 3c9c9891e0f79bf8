"""Reads the options of `s(...)`."""

import math
from datetime import UTC, datetime

from vb_core.errors import InputError
from vb_core.formula.syntax import Call, Items, Node, Number, Signed, Text
from vb_core.formula.terms import SmoothTerm, Variable

MAX_KNOTS = 1000

# mgcv's names. In one dimension its cubic, thin plate and B-spline bases all penalise ∫f''², as ours does.
_BASES = {
    (1, "cr"): "spline",
    (1, "tp"): "spline",
    (1, "bs"): "spline",
    (1, "cc"): "cyclic",
    (2, "tp"): "map",
}


def read_smooth(call: Call) -> SmoothTerm:
    options = dict(call.options)
    if unknown := [name for name in options if name not in ("knots", "k", "range", "by", "bs")]:
        raise InputError(f"{call}: s() has no option {unknown[0]}. It takes knots, k, range, by and bs.")
    variables = tuple(map(Variable.number, call.arguments))
    if len(variables) not in (1, 2) or len(set(variables)) < len(variables):
        raise InputError(f"{call}: s() takes one variable for a curve, or two different ones for a map.")
    style = options.get("bs", Text("tp"))
    basis = _BASES.get((len(variables), style.value)) if isinstance(style, Text) else None
    if basis is None:
        advice = "Write (1 | g)." if style == Text("re") else 'Leave bs out, or use "cc" for a cyclic curve.'
        raise InputError(f"{call}: bs={style} is not available. {advice}")
    if basis == "map" and "range" in options:
        raise InputError(f"{call}: a map takes no range. Its knots go where the rows are.")
    return SmoothTerm(
        str(Call("s", call.arguments)),
        basis,
        variables,
        _knots(call, options, basis),
        _range(call, options["range"]) if "range" in options else None,
        Variable.predictor(options["by"]) if "by" in options else None,
    )


def read_range(ends: list[float | str], place: str) -> tuple[float, float]:
    """Two increasing numbers, or ISO dates, which count as days since 1970."""
    try:
        lower, upper = (_days(end) if isinstance(end, str) else float(end) for end in ends)
        if lower < upper and math.isfinite(upper - lower):
            return lower, upper
    except (ValueError, OverflowError):
        pass
    raise InputError(f'{place}: a range is two increasing numbers or dates, such as [0, 24] or ["2024-01-01", ...].')


def _days(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() / 86400


def _range(call: Call, node: Node) -> tuple[float, float]:
    ends: list[float | str] = []
    match node:
        case Items(items) | Call("c", items, ()):
            for item in items:
                match item:
                    case Number(value) | Text(value):
                        ends.append(value)
                    case Signed((("-", Number(value)),)):
                        ends.append(-value)
                    case _:
                        ends.append(math.nan)
    return read_range(ends, str(call))


def _knots(call: Call, options: dict[str, Node], basis: str) -> int | None:
    given = [name for name in ("knots", "k") if name in options]
    if not given:
        return None
    if len(given) == 2:
        raise InputError(f"{call}: give knots or k, not both.")
    extra = 4 if given == ["k"] and basis != "map" else 0
    fewest = {"spline": 0, "cyclic": 3, "map": 4}[basis] + extra
    node = options[given[0]]
    if not (isinstance(node, Number) and node.value.is_integer() and fewest <= node.value <= MAX_KNOTS):
        raise InputError(f"{call}: {given[0]} must be a whole number from {fewest} to {MAX_KNOTS}.")
    return int(node.value) - extra
