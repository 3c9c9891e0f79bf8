"""The one table reader."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from vb_core.rows import Needs, Rows

if TYPE_CHECKING:
    from party.tables.options import TableOptions


@contextmanager
def open_rows(
    source: Any,
    needs: Needs,
    options: "TableOptions | None" = None,
    progress: Callable[[str], None] | None = None,
    *,
    allow_empty: bool = False,
) -> Iterator[Rows]:
    from party.tables.plain import PlainRows

    yield PlainRows(source, needs)
