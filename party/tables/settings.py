"""`TableOptions` as the reader holds them, so that a table with no options never imports pydantic."""

from collections.abc import Mapping
from dataclasses import dataclass, field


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
