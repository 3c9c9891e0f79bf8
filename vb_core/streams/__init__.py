"""Fits that follow arriving rows.

    rows -> `intake` -> sparse `piece`s -> a total that forgets (`window`, `discount`) -> one sweep (`tracker`)

`secure` is the procedure by which several owners feed one tracker each with the same pooled increments.
Each keeps its rows in a `holding` until the `sifting` lets them out.
"""

from typing import Any

State = dict[str, Any]
"""JSON data with numpy arrays among its leaves. An array in a state is never changed afterwards."""
