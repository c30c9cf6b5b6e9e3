"""Several models in one chi-squared, as one formula of a further variable, the number of the part."""

from collections.abc import Sequence

from bootfit.schema.formula import Formula, Name, Node, Number, Operation
from bootfit_stats.fitting.problem.points import PART


def one_model(models: Sequence[Formula]) -> Formula:
    if len(models) == 1:
        return models[0]

    def choice(first: int, end: int) -> Node:
        if (middle := (first + end) // 2) == first:
            return models[first].root
        is_earlier = Operation("<", (Name(PART), Number(float(middle))))
        return Operation("if", (is_earlier, choice(first, middle), choice(middle, end)))

    return Formula(
        choice(0, len(models)), "; ".join(model.text for model in models), models[0].field.rpartition("[")[0]
    )
