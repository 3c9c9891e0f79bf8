"""`TableOptions` as the reader holds them, so that a table with no options never imports pydantic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from party.tables.options import TableOptions


@dataclass(frozen=True)
class Settings:
    columns: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    missing_values: tuple[str, ...] = ()
    keep_values: tuple[str, ...] = ()
    decimal: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header_line: int | None = None
    first_data_line: int | None = None
    sheet: str | None = None
    query: str | None = None
    scheduler: str | None = None
    allow_empty: bool = False

    @classmethod
    def of(cls, options: "TableOptions | None", allow_empty: bool = False) -> "Settings":
        names = [known.name for known in fields(cls) if known.name != "allow_empty"]
        given = {} if options is None else {name: getattr(options, name) for name in names}
        return cls(**given, allow_empty=allow_empty)

    def wanted(self, columns: Sequence[str]) -> list[str]:
        """Those of a model's columns that must come from the table."""
        return [column for column in columns if column not in self.constants]
