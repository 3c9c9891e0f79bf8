"""The flags that say how to read a table, shared by every command that reads one."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from vb_core.errors import InputError

if TYPE_CHECKING:
    from party.tables.options import TableOptions

Read = Annotated[
    list[str] | None,
    typer.Option(
        "--read",
        metavar="KEY=VALUE",
        help="How to read the data; may be repeated. For example decimal=, or missing_values=-999 "
        "or columns.age=AGE_YRS or query='SELECT * FROM visits'.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Read and summarise the files on this Dask cluster."),
]

_LISTS = ("missing_values", "keep_values")
_FORMS = {
    "columns": "columns.MODEL_NAME=OWN_NAME",
    "constants": "constants.COLUMN=VALUE",
    "labels": "labels.COLUMN.OWN_LABEL=LABEL",
}


def table_options(read: list[str] | None, scheduler: str | None = None) -> "TableOptions | None":
    """The options that the flags ask for, or None if they ask for nothing."""
    given: dict[str, Any] = {} if scheduler is None else {"scheduler": scheduler}
    for setting in read or ():
        _add(given, setting)
    if not given:
        return None

    from party.tables.options import checked

    return checked(given)


def _add(given: dict[str, Any], setting: str) -> None:
    path, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"--read {setting}: write it as KEY=VALUE, such as --read decimal=,")
    key, _, name = path.partition(".")
    key = key.strip().replace("-", "_")
    if key in _FORMS:
        column, _, label = name.partition(".")
        if not name or (key == "labels" and not label):
            raise InputError(f"--read {setting}: write it as {_FORMS[key]}.")
        if key == "labels":
            given.setdefault(key, {}).setdefault(column, {})[label] = value
        else:
            given.setdefault(key, {})[name] = value
    elif key in _LISTS and not name:
        given.setdefault(key, []).append(value)
    else:
        given[path if name else key] = value
