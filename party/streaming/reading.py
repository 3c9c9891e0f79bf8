"""Blocks of a followed source, through the one table reader."""

import time
from collections.abc import Sequence
from contextlib import AbstractContextManager

from party.tables import open_rows
from party.tables.options import TableOptions
from party.tables.parts import Part
from vb_core.rows import Rows
from vb_core.streams.intake import Intake

Source = Part | str


def today() -> float:
    """In days since 1970, as the reader gives dates."""
    return time.time() / 86_400


def open_blocks(blocks: Sequence[Source], intake: Intake, options: TableOptions | None) -> AbstractContextManager[Rows]:
    # A few rows cannot show that "NA" is a label, but the model can.
    if any("NA" in factor.index for factor in intake.model.census.factors.values()):
        options = options or TableOptions()
        options = options.model_copy(update={"keep_values": (*options.keep_values, "NA")})
    return open_rows(list(blocks), intake.needs, options, allow_empty=True)
