"""The one table reader.

    source -> parts (`sources`) -> batches of raw cells -> numbers and labels (`scan`) -> chunks (`store`)

What can only be told from a whole column is collected as `evidence` on the way, and judged in `verdict`.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

from party.tables.settings import Settings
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
    """Read the needed columns of `source`, and keep them until the block ends.

    `source` is a file, folder, glob or database address, a table in memory, or a list of those.
    `allow_empty` accepts a table with no rows or a column with no values, and keeps rows of empty cells,
    as prediction and small batches need.
    """
    # Imported here so that a node's configuration can name `TableOptions` without loading polars.
    from party.tables.local import local_rows
    from party.tables.sources import opened

    settings = Settings.of(options, allow_empty)
    notes: list[str] = []
    with opened(source, settings, notes) as parts:
        reading: AbstractContextManager[Rows] = local_rows(parts, needs, settings, notes, progress)
        if settings.scheduler is not None or any(part.distributed for part in parts):
            from party.tables.cluster import cluster_rows

            reading = cluster_rows(parts, needs, settings, notes, progress)
        with reading as rows:
            yield rows
