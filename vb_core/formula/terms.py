"""What a formula asks for, before any data are seen."""

from dataclasses import dataclass
from typing import Literal

from vb_core.errors import InputError
from vb_core.formula.arithmetic import columns_read
from vb_core.formula.syntax import Call, Name, Node, title


@dataclass(frozen=True)
class Variable:
    """A number computed from columns, a label made of columns, or a bare column that may be either."""

    name: str
    form: Literal["number", "label", "either"]
    columns: tuple[str, ...]
    expression: Node | None = None

    @classmethod
    def number(cls, node: Node) -> "Variable":
        columns = tuple(dict.fromkeys(name for name, _ in columns_read(node)))
        if not columns:
            raise InputError(f"{node} uses no column, so it cannot be a variable of the formula.")
        return cls(title(node), "number", columns, node)

    @classmethod
    def label(cls, *columns: str) -> "Variable":
        return cls(":".join(columns), "label", columns)

    @classmethod
    def predictor(cls, node: Node) -> "Variable":
        match node:
            case Call("factor", (Name(column),), ()):
                return cls(str(node), "label", (column,))
            case Call("factor"):
                raise InputError(f"{node}: factor() takes one column. Set its levels in a model file.")
            case Name(column) if column != ".":
                return cls(column, "either", (column,), node)
        return cls.number(node)


@dataclass(frozen=True)
class FixedTerm:
    """A product of variables; the intercept is the empty product."""

    variables: tuple[Variable, ...]
    sparse: bool = False

    @property
    def name(self) -> str:
        return ":".join(variable.name for variable in self.variables) or "(Intercept)"


@dataclass(frozen=True)
class SmoothTerm:
    name: str
    basis: str
    variables: tuple[Variable, ...]
    knots: int | None = None
    range: tuple[float, float] | None = None
    by: Variable | None = None


@dataclass(frozen=True)
class GroupTerm:
    """Independent random effects of one grouping. An effect is a slope's variable, or None for the intercept."""

    grouping: Variable
    effects: tuple[Variable | None, ...]
    private: bool = False

    @property
    def names(self) -> list[str]:
        """The key of each effect's standard deviation in the results."""
        name = self.grouping.name
        intercept = f"1 | {name}" if name == "residual" else name
        return [intercept if effect is None else f"{effect.name} | {name}" for effect in self.effects]


@dataclass(frozen=True)
class Terms:
    response: Node
    fixed: tuple[FixedTerm, ...]
    smooths: tuple[SmoothTerm, ...]
    groups: tuple[GroupTerm, ...]
    offsets: tuple[Node, ...]

    @property
    def predictors(self) -> list[Variable]:
        found: list[Variable | None] = [variable for term in self.fixed for variable in term.variables]
        for smooth in self.smooths:
            found += [*smooth.variables, smooth.by]
        for group in self.groups:
            found += [group.grouping, *group.effects]
        return [variable for variable in dict.fromkeys(found) if variable is not None]

    @property
    def private(self) -> GroupTerm | None:
        return next((group for group in self.groups if group.private), None)
