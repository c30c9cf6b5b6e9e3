"""What smooth(u) stands for: a Chebyshev series in z = (asinh((u - centre) / scale) - middle) / reach.

The points have z in [-1, 1]. The map is even within `scale` of the centre and logarithmic beyond, so a few terms can
follow a narrow step or peak and also its long tails. The model's tree is rewritten with hidden parameters, free ones
for the coefficients and fixed ones for the map, and is then fitted like any other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bootfit.schema.formula import Formula, Name, Node, Number, Operation, walk
from bootfit.schema.specs import Parameter
from bootfit_stats.arrays import Floats
from bootfit_stats.fitting.parts import one_model
from bootfit_stats.fitting.problem.model import Model

_MAP = ("centre", "scale", "middle", "reach")


class Series(NamedTuple):
    """Without a map of its own, z is u."""

    size: int
    centre: float = 0.0
    scale: float = 2.0**200
    middle: float = 0.0
    reach: float = 2.0**-200

    @staticmethod
    def over(u: Floats, size: int, centre: float, scale: float) -> "Series":
        low, high = np.arcsinh((np.array([u.min(), u.max()]) - centre) / scale).tolist()
        return Series(size, float(centre), float(scale), (low + high) / 2, (high - low) / 2 or 1.0)

    @staticmethod
    def many(numbers: Sequence[float]) -> list["Series"]:
        """From their fields, end to end."""
        return [Series(int(size), *rest) for size, *rest in np.reshape(numbers, (-1, len(Series._fields))).tolist()]

    def z(self, u: Floats) -> Floats:
        return (np.arcsinh((u - self.centre) / self.scale) - self.middle) / self.reach

    def u(self, z: Floats) -> Floats:
        return self.centre + self.scale * np.sinh(self.middle + self.reach * z)

    def terms(self, u: Floats) -> Floats:
        """[term, place], for places within the range that it was made for."""
        return np.cos(np.arange(self.size)[:, None] * self.angles(u))

    def angles(self, u: Floats) -> Floats:
        """Term n is the cosine of n times the angle."""
        return np.asarray(np.arccos(np.clip(self.z(u), -1, 1)))


def is_hidden(name: str) -> bool:
    """No name that a user writes has a backtick in it, before any label."""
    return "`" in name.partition("[")[0]


@dataclass(frozen=True, eq=False)
class Function:
    """One smooth() of a model. `title` ends the names of its hidden parameters."""

    part: int
    model: Formula
    call: Operation
    title: str

    def coefficient(self, order: int) -> str:
        return f"coefficient {order} of {self.title}"

    def constants(self, series: Series) -> dict[str, float]:
        return {f"{name} of {self.title}": getattr(series, name) for name in _MAP}

    @property
    def names(self) -> set[str]:
        """Those in its argument."""
        return {node.name for node in walk(self.call) if isinstance(node, Name)}

    def places(self, model: Model, size: int) -> list[int]:
        """Of its coefficients among the unknowns."""
        return [model.indices_of[self.coefficient(order)].start for order in range(size)]

    def seen_in(self, model: Model, series: Series, jacobian: Floats) -> tuple[Floats, Floats]:
        """At each place, the model's derivative by the function, and u; zero and NaN where it has no effect.

        The first two terms are 1 and z, so the ratio of their derivatives gives u.
        """
        factor, second = jacobian[self.places(model, 2)]
        u = series.u(second / factor)
        return np.where(np.isfinite(u), factor, 0.0), np.where(np.isfinite(u), u, np.nan)

    @property
    def argument(self) -> str:
        """As it was written."""
        source = self.call.origin
        text = self.model.text[self.call.at :] if source is None else source.text[source.at :]
        depth, is_quoted = 0, False
        for end, char in enumerate(text):
            is_quoted ^= char == "`"
            depth += 0 if is_quoted else (char == "(") - (char == ")")
            if char == ")" and not (depth or is_quoted):
                return text[text.index("(") + 1 : end].strip()
        return "u"

    def tree(self, argument: Node, size: int) -> Node:
        centre, scale, middle, reach = map(Name, self.constants(Series(size)))
        z = _of("/", _of("-", _of("asinh", _of("/", _of("-", argument, centre), scale)), middle), reach)
        terms: list[Node] = [Number(1.0), z]
        for order in range(2, size):  # T(m + n) = 2 T(m) T(n) - T(m - n), which keeps the tree shallow
            product = _of("*", terms[order // 2], terms[order - order // 2])
            terms.append(_of("-", _of("*", Number(2.0), product), terms[order % 2]))
        return _sum([_of("*", Name(self.coefficient(order)), term) for order, term in enumerate(terms)])


class Functions:
    """Every smooth() of the models of a fit's parts. Each that is written is a function of its own."""

    def __init__(self, models: Sequence[Formula]) -> None:
        self._models = models
        calls = [(part, model, call) for part, model in enumerate(models) for call in model.operations("smooth")]
        self.all = [
            Function(*call, "`smooth`" if len(calls) == 1 else f"`smooth` {number}")
            for number, call in enumerate(calls, 1)
        ]

    def __len__(self) -> int:
        return len(self.all)

    @property
    def written(self) -> Formula:
        return one_model(self._models)

    def models(self, sizes: Sequence[int]) -> list[Formula]:
        """With a series in the place of each function."""
        return [
            _rewritten(model, [(one, size) for one, size in zip(self.all, sizes, strict=True) if one.part == part])
            for part, model in enumerate(self._models)
        ]

    def formula(self, series: Sequence[Series]) -> Formula:
        return one_model(self.models([one.size for one in series]))

    def constants(self, series: Sequence[Series]) -> dict[str, float]:
        return {
            name: value for one, own in zip(self.all, series, strict=True) for name, value in one.constants(own).items()
        }

    def parameters(self, given: Mapping[str, Parameter], series: Sequence[Series]) -> dict[str, Parameter]:
        return {**given, **{name: Parameter(start=value, fixed=True) for name, value in self.constants(series).items()}}


def _rewritten(model: Formula, sizes: Sequence[tuple[Function, int]]) -> Formula:
    done: dict[int, Node] = {id(one.call): one.tree(one.call.operands[0], size) for one, size in sizes}

    def rewrite(node: Node) -> Node:
        if not isinstance(node, Operation):
            return node
        if id(node) not in done:
            done[id(node)] = replace(node, operands=tuple(map(rewrite, node.operands)))
        return done[id(node)]

    return replace(model, root=rewrite(model.root)) if sizes else model


def _of(operator: str, *operands: Node) -> Node:
    return Operation(operator, operands)


def _sum(terms: Sequence[Node]) -> Node:
    middle = len(terms) // 2
    return _of("+", _sum(terms[:middle]), _sum(terms[middle:])) if middle else terms[0]
