"""Opens a caller's data for a model."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

from party.tables import open_rows
from vb_core.model import Model
from vb_core.rows import Needs, Rows

Settings = Mapping[str, Any] | None
"""How to read a table: the settings of docs/data.md."""
Progress = Callable[[str], None] | None


def open_data(data: Any, needs: Needs, read: Settings, progress: Progress = None) -> AbstractContextManager[Rows]:
    return open_rows(data, needs, _options(read), progress)


def open_later(data: Any, model: Model, read: Settings, needs: Needs | None = None) -> AbstractContextManager[Rows]:
    """Rows for a model that is already fixed. They may be few or none, so the model says what they cannot."""
    settings = dict(read or {})
    if any("NA" in factor.index for factor in model.census.factors.values()):
        settings["keep_values"] = [*settings.get("keep_values", ()), "NA"]
    return open_rows(data, needs or model.needs, _options(settings), allow_empty=True)


def _options(read: Settings) -> Any:
    if not read:
        return None
    from party.tables.options import checked

    return checked(dict(read))
