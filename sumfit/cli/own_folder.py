"""In a member's folder, a node's own table is read as the node reads it."""

import os
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import TYPE_CHECKING

from sumfit.cli.output import show_notes
from sumfit.cli.table_flags import table_options
from vb_core.errors import InputError

if TYPE_CHECKING:
    from party.tables.options import TableOptions


def options_for(data: Sequence[str], read: list[str] | None) -> "TableOptions | None":
    """Those of --read, or with none, those of the dataset in ./sumfit.toml to which all of `data` belongs."""
    if read or not data or not os.path.isfile("sumfit.toml"):
        return table_options(read)

    from party.config import NodeConfig

    try:
        datasets = NodeConfig.load().datasets
    except InputError as error:
        show_notes([f"The table settings in sumfit.toml were not used. {error}"])
        return None
    holding = [
        name
        for name, dataset in datasets.items()
        if all(any(_within(given, source) for source in dataset.source) for given in data)
    ]
    if len(holding) > 1:
        show_notes([f"The datasets {', '.join(holding)} all hold this table, so give its settings with --read."])
    if len(holding) != 1 or not (options := datasets[holding[0]].options).model_fields_set:
        return None
    show_notes([f"The table is read with the settings of the dataset {holding[0]} in sumfit.toml."])
    return options


def _within(given: str, source: str) -> bool:
    if "://" in source:
        return given == source
    given, source = os.path.realpath(os.path.expanduser(given)), os.path.realpath(source)
    return Path(given).is_relative_to(source) or fnmatch(given, source)
