"""A whole consortium on this machine: one real node process for each table, each reading only its own."""

import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ring_protocol.errors import PeerError
from ring_protocol.limits import MAX_MIN_CELL, check_size
from sumfit.loopback.network import Child, children, connect
from vb_core.errors import InputError, RoundError, SumfitError

if TYPE_CHECKING:
    import vb_core.fit
    from party.tables.options import TableOptions
    from sumfit.model_file import ModelSource
    from sumfit.result import Fit

TOPOLOGIES = ("ring", "relay")
Rules = str | os.PathLike[str] | Mapping[str, Any]


def simulate(
    formula: "ModelSource",
    data: Sequence[Any],
    *,
    topology: str = "ring",
    family: str | None = None,
    weights: str | None = None,
    min_cell: int = 5,
    policy: Rules | None = None,
    read: Mapping[str, Any] | None = None,
) -> "Fit":
    """Fit a model securely, as separate owners of the tables in `data` would.

    Args:
        formula: A formula, or the path of a model file.
        data: One table for each owner, at least three: a path, a dict of arrays or a data frame.
        topology: "ring", or "relay" for parties that only dial out.
        family: "gaussian" (the default), "binomial" or "poisson".
        weights: The column of row weights.
        min_cell: Levels and knot intervals with fewer pooled rows are merged.
        policy: Rules that replace the default policy's, as a dict or a TOML file. Approval is automatic.
        read: How to read the tables, as in `sumfit.fit`.
    """
    options = None
    if read:
        from party.tables.options import checked

        options = checked(dict(read))
    return run_simulation(
        formula,
        data,
        topology=topology,
        family=family,
        weights=weights,
        min_cell=min_cell,
        policy=policy,
        options=options,
    )


def run_simulation(
    formula: "ModelSource",
    data: Sequence[Any],
    *,
    topology: str = "ring",
    family: str | None = None,
    weights: str | None = None,
    min_cell: int = 5,
    policy: Rules | None = None,
    options: "TableOptions | None" = None,
    progress: Callable[[str], None] | None = None,
    as_first_party: bool = False,
) -> "Fit":
    """The coordinator's fit or, with `as_first_party`, the one that the first table's owner keeps."""
    _check(data, topology, min_cell)
    names = owner_names(data)
    if progress:
        progress(f"Starting {len(names)} nodes")
    with children(names, ["-m", "sumfit.loopback"]) as nodes:
        from ring_protocol.wire.round_pb2 import Proposal
        from sumfit.launch import Launch
        from sumfit.model_file import read_model
        from sumfit.result import Fit
        from vb_core.storage import decode_fit

        model = read_model(formula, family, weights).to_json()
        shared = {
            "policy": _rules(policy, min_cell),
            "options": options and options.model_dump(mode="json", exclude_unset=True),
        }
        settings = {name: shared | _hand_over(table, nodes[name]) for name, table in zip(names, data, strict=True)}
        kept = nodes[names[0]].folder / "kept.fit"
        if as_first_party:
            settings[names[0]]["keep_at"] = str(kept)
        with connect(nodes, topology, settings) as seat:
            proposal = Proposal(roster=sorted(names), model=model, dataset="default", min_cell=min_cell)
            launch = Launch(seat, proposal, progress)
            try:
                result = launch.run()
            except SumfitError as error:
                if launch.stopped_by is None:
                    raise
                # The user owns every table, so may read what its owner would have read in the node's log.
                raise type(error)(f"{launch.stopped_by}: {nodes[launch.stopped_by].hear()['error']}") from None
            notes = [f"{name}: {note}" for name, node in nodes.items() for note in _notes(node)]
        fit: vb_core.fit.Fit = decode_fit(kept.read_bytes() if as_first_party else result)
    return Fit(replace(fit, notes=[*notes, *fit.notes]))


def owner_names(data: Sequence[Any]) -> list[str]:
    """Owners are named after their files, or after their folders if the files share a name."""
    taken, names = {"coordinator", "relay"}, []
    paths = [Path(os.path.abspath(table)).parts if _is_file_name(table) else () for table in data]
    words = [[word for part in reversed(parts) if (word := _as_name(part))] for parts in paths]
    depth = next((at for at in (0, 1) if len({tuple(own[at : at + 1]) for own in words}) == len(data)), 0)
    for number, own in enumerate(words, start=1):
        name = own[depth] if len(own) > depth else f"party{number}"
        while name.lower() in taken:
            name = f"{name[:50]}-{number}"
        taken.add(name.lower())
        names.append(name)
    return names


def _is_file_name(table: Any) -> bool:
    return isinstance(table, str | os.PathLike) and "://" not in str(table)  # A URL may hold a password.


def _as_name(part: str) -> str:
    if part.startswith("*"):
        return ""
    stem = re.sub(r"\.[A-Za-z]\w{1,6}(\.gz)?$", "", part)
    plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9._-]+", "-", plain).strip("._-")[:45]


def _check(data: Sequence[Any], topology: str, min_cell: int) -> None:
    if not isinstance(data, list | tuple):
        raise InputError("Give the data as a list with one table for each owner. For one table, use `fit`.")
    try:
        check_size(len(data))
    except PeerError as error:
        raise InputError(f"Cannot simulate: {error}. Give one table for each owner.") from None
    if topology not in TOPOLOGIES:
        raise InputError(f"There is no topology {topology!r}. Choose from {', '.join(TOPOLOGIES)}.")
    if not isinstance(min_cell, int) or not 1 <= min_cell <= MAX_MIN_CELL:
        raise InputError(f"min_cell must be a whole number from 1 to {MAX_MIN_CELL:,}, not {min_cell!r}.")


def _rules(policy: Rules | None, min_cell: int) -> dict[str, Any]:
    # A throw-away ledger has no earlier round to compare with, and no owner to wait for.
    fixed = {"approval": "automatic", "min_difference": 0, "launchers": None}
    if policy is None:
        return {"min_cell": min_cell, **fixed}

    from pydantic import ValidationError

    from party.policy import Policy
    from party.toml_files import read_toml

    place = "policy"
    if not isinstance(policy, Mapping):
        place, settings = str(policy), read_toml(Path(policy))
        settings.pop("version", None)
        policy = settings.get("policy", settings)  # A node's whole configuration will do.
    try:
        given = Policy.model_validate(policy).model_dump(mode="json", exclude_unset=True)
    except ValidationError as error:
        fault = error.errors()[0]
        known = f"no such rule. The rules are {', '.join(Policy.model_fields)}"
        cause = known if fault["type"] == "extra_forbidden" else fault["msg"]
        raise InputError(f"{place}, rule {'.'.join(map(str, fault['loc']))!r}: {cause}.") from None
    return {"min_cell": min_cell, **given, **fixed}


def _hand_over(table: Any, node: Child) -> dict[str, Any]:
    parts = table if isinstance(table, list | tuple) else [table]
    if parts and all(isinstance(part, str | os.PathLike) for part in parts):
        return {"source": [os.fspath(part) for part in parts]}

    from party.tables.frames import to_frame

    path = node.folder / "rows.arrow"
    to_frame(table).write_ipc(path)
    return {"arrow": str(path)}


def _notes(node: Child) -> list[str]:
    last_word = node.hear()
    if "error" in last_word:
        raise RoundError(f"{node.name}: {last_word['error']}")
    return list(last_word["notes"])
