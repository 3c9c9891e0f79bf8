"""How a stream forgets: not at all, by a window, by a half-life, or by the paper's reweighting."""

import math
import re
from dataclasses import asdict, dataclass
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

from vb_core.errors import InputError

DAY = 86_400_000
"""Times are whole milliseconds since 1970, so that the edge of a window is never a matter of rounding."""
TICKS = 30
"""Where rows are not kept, their times are rounded down to this fraction of the window or half-life."""
_UNITS = {"w": 7 * DAY, "d": DAY, "h": 3_600_000, "min": 60_000, "s": 1000}
_LONGEST = 10**15

Span = int | str | timedelta
Rate = float | tuple[float, float]


@dataclass(frozen=True)
class Forgetting:
    """Spans are in milliseconds if there is a `time` column, and otherwise in rows. Build one with `of`."""

    window: int | None = None
    half_life: int | None = None
    learning_rate: Rate | None = None
    time: str | None = None

    @classmethod
    def of(
        cls,
        window: Span | None = None,
        half_life: Span | None = None,
        learning_rate: Rate | str | None = None,
        time: str | None = None,
    ) -> "Forgetting":
        given = {"window": window, "half_life": half_life, "learning_rate": learning_rate}
        chosen = [name for name, value in given.items() if value is not None]
        if len(chosen) > 1:
            raise InputError(f"A stream forgets in one way, not by {' and '.join(chosen)}. Choose one.")
        if time is not None and not (isinstance(time, str) and time):
            raise InputError(f"time is the name of a column of dates, not {time!r}.")
        if window is None and half_life is None:
            if time is not None:
                raise InputError(f'time={time!r} needs a window or half_life that is a duration, such as "30d".')
            return cls(learning_rate=None if learning_rate is None else _rate(learning_rate))
        name = chosen[0]
        length, is_duration = _span(name, given[name])
        if is_duration and time is None:
            raise InputError(f"A {name} of {given[name]} needs `time`, the column that holds each row's date.")
        if time is not None and not is_duration:
            raise InputError(f'A {name} of {length} counts rows. Leave out `time`, or give a unit, as in "{length}d".')
        return cls(window=length, time=time) if name == "window" else cls(half_life=length, time=time)

    @property
    def span(self) -> int | None:
        return self.window or self.half_life

    @property
    def tick(self) -> int:
        return -(-(self.span or 1) // TICKS)

    def to_settings(self) -> dict[str, Any]:
        """The arguments of `of`, as JSON data that a person can read."""
        settings = {name: value for name, value in asdict(self).items() if value is not None}
        if isinstance(self.learning_rate, tuple):
            settings["learning_rate"] = list(self.learning_rate)
        if self.time and self.span:
            unit = next(unit for unit, length in _UNITS.items() if self.span % length == 0)
            settings["window" if self.window else "half_life"] = f"{self.span // _UNITS[unit]}{unit}"
        return settings

    def __str__(self) -> str:
        settings = self.to_settings()
        if self.span:
            name = "window" if self.window else "half_life"
            length = f"{settings[name]} by {self.time}" if self.time else f"{self.span:,} rows"
            return f"a {name.replace('_', '-')} of {length}"
        if isinstance(self.learning_rate, tuple):
            return "a learning rate of ({:g} + t)^-{:g}".format(*self.learning_rate)
        return f"a learning rate of {self.learning_rate:g}" if self.learning_rate else "no forgetting"


def _span(name: str, given: Any) -> tuple[int, bool]:
    """A length, and whether it is a duration."""
    seconds = given.total_seconds() if isinstance(given, timedelta) else None
    rows = given if isinstance(given, Integral) or (isinstance(given, float) and given.is_integer()) else None
    if isinstance(given, str) and (parts := re.fullmatch(r"\s*(\d{1,15}(\.\d+)?)\s*(w|d|h|min|s)?\s*", given)):
        if parts[3]:
            seconds = float(parts[1]) * _UNITS[parts[3]] / 1000
        elif not parts[2]:
            rows = int(parts[1])
    if seconds is not None and 1 <= seconds <= _LONGEST / 1000:
        return round(seconds) * 1000, True
    if rows is not None and not isinstance(rows, bool) and 1 <= int(rows) <= _LONGEST:
        return int(rows), False
    raise InputError(
        f"{name} is {given!r}. Give a number of rows, such as 400, or a duration of a second or more, "
        'such as "30d". The units are s, min, h, d and w.'
    )


def _rate(given: Any) -> Rate:
    try:
        parts = given.split(",") if isinstance(given, str) else [given] if isinstance(given, Real) else given
        numbers = [float(part) for part in parts]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) == 1 and 0 < numbers[0] <= 1:
        return numbers[0]
    if len(numbers) == 2 and 0 < numbers[0] < math.inf and 0.5 < numbers[1] <= 1:
        return numbers[0], numbers[1]
    raise InputError(
        f"learning_rate is {given!r}. Give a constant above 0 and at most 1, or a pair (delay, power) for the "
        "decreasing rate (delay + t)^-power, with delay > 0 and 0.5 < power <= 1."
    )
