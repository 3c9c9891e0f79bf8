"""Going: import these from `party.tables`."""

from collections.abc import Callable

from party.tables import open_later
from party.tables import open_rows as open_data
from party.tables.settings import Read as Settings

Progress = Callable[[str], None] | None
__all__ = ["Progress", "Settings", "open_data", "open_later"]
