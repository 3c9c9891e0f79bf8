"""Notes on what the census found that is allowed, but is often a mistake. Nobody can look at all the rows to tell."""

from collections.abc import Iterator, Mapping

import numpy as np

from vb_core.census.labels import PooledLabels
from vb_core.census.moments import Moments
from vb_core.formula.arithmetic import columns_read
from vb_core.formula.syntax import title
from vb_core.specification import Specification
from vb_core.steps import Procedure, add_up
from vb_core.variables import JOINT, RESPONSE, Variables


def label_cautions(specification: Specification, name: str, labels: PooledLabels, parties: int) -> Iterator[str]:
    """For one variable of a secure round."""
    count = len(labels.rows)
    lone = sorted(label.replace(JOINT, ":") for label, holders in labels.holders.items() if holders == 1)
    if count <= 12 and 0 < len(lone) < count and parties - 1 in labels.holders.values():
        yield (
            f"Only one party holds the level(s) {', '.join(lone)} of {name}, and one party lacks others. If these are "
            "two spellings of one level, map them with the labels setting."
        )
    grouped = any(group.grouping.name == name for group in specification.terms.groups)
    if grouped and count >= 50 and sum(labels.rows.values()) < 12 * count:
        yield (
            f"{name} has many small groups. Their labels were shared, and equal labels at two parties were taken as "
            f"one group. If they are people or customers, write private(1 | {name})."
        )


def comparison_cautions(variables: Variables, own: Mapping[str, Moments], parties: int) -> Procedure[list[str]]:
    """A comparison with a label that one party spells otherwise is false in all its rows."""
    names = [name for name, node in variables.numbers.items() if any(label for _, label in columns_read(node))]
    if not names or parties == 1:
        return []
    constant = np.array([own[name].count > 0 and own[name].variance == 0 for name in names], np.uint64)
    total = yield from add_up("census", "comparisons that never vary", constant)
    return [
        f"Warning: {title(variables.numbers[name])} is the same in every row of {found} of the {parties} parties. "
        "If they spell that label otherwise, this fit is wrong: map their spelling with the labels setting."
        for name, found in zip(names, total.tolist(), strict=True)
        if found
    ]


def response_cautions(specification: Specification, variables: Variables, pooled: Moments) -> Iterator[str]:
    if specification.family == "gaussian" and pooled.zeros + pooled.ones == pooled.count:
        name = title(variables.numbers[RESPONSE])
        yield f"{name} is a yes/no outcome, fitted here as a number. For odds ratios, use the binomial family."
