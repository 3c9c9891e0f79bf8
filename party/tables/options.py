"""The settings that say how to read an owner's table. Most tables need none."""

import codecs
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PositiveInt, ValidationError, field_validator

from vb_core.errors import InputError


def _spelled(value: Any) -> Any:
    """TOML lets people write `-999` or `true` where text is meant."""
    return str(value).lower() if isinstance(value, bool | int | float) else value


Text = Annotated[str, BeforeValidator(_spelled)]


class TableOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[str, str] = {}
    """The table's own name for a column, keyed by the model's name for it."""
    labels: dict[str, dict[str, Text]] = {}
    """For a column of the model, the label that each of the table's own labels stands for."""
    constants: dict[str, Text] = {}
    """Columns that hold one value in every row."""
    missing_values: tuple[Text, ...] = ()
    """Marks for a missing value, besides the usual ones."""
    keep_values: tuple[Text, ...] = ()
    """Labels that are real although they look like a mark for a missing value."""
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    date_format: str | None = None
    """A strftime pattern, for dates in none of the usual spellings."""
    encoding: str | None = None
    separator: str | None = None
    header_line: PositiveInt | None = None
    first_data_line: PositiveInt | None = None
    sheet: Text | None = None
    query: str | None = None
    """The SELECT statement to run, when the source is a database."""
    scheduler: str | None = None
    """The address of the owner's Dask scheduler."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, UnicodeError):
            raise ValueError(f'"{name}" is not a text encoding; try utf-8, cp1252 or cp1251') from None
        return codecs.lookup(name).name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator, separator)
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
            raise ValueError("the separator must be one ASCII character, or the word tab or space")
        return separator


def checked(given: Mapping[str, Any]) -> TableOptions:
    """Options from a user's keys and values, with any fault put in plain words."""
    try:
        return TableOptions.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        known = ", ".join(TableOptions.model_fields)
        raise InputError(f'There is no table setting "{key}". The settings are {known}.')
    raise InputError(f"Table setting {key}: {fault['msg'].removeprefix('Value error, ')}.")
