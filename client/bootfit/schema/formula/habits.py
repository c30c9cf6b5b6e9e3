"""`e^x` and `PI` in a model, where any unknown name is a parameter, so that neither is an error in itself."""

from collections.abc import Collection

from bootfit.schema.formula.tree import Formula, Name, Node, Operation, walk

_KEEP = "If it is meant to be fitted, give it a start value in `parameters`."


def refuse_mistaken_constants(model: Formula, undeclared: Collection[str]) -> None:
    """`undeclared` are the model's parameters that the spec says nothing about."""
    for name in model.names():
        if name.name in ("PI", "M_PI") and name.name in undeclared:
            raise model.refusal(name, f"'{name.name}' would be fitted as a parameter. {_KEEP}")
    for base, exponent in _powers_of_e(model) if "e" in undeclared else ():
        # In e^(-k*x), no data can tell e from k.
        if any(isinstance(part, Name) and part.name in undeclared for part in walk(exponent)):
            raise model.refusal(base, f"'e' would be fitted as a parameter. {_KEEP}")


def doubtful_constants(model: Formula, undeclared: Collection[str]) -> list[str]:
    """Warnings on parameters that can be fitted, but may have been meant as constants."""
    warnings = []
    if "e" in undeclared and _powers_of_e(model):
        warnings.append(f"'e' was fitted as a parameter. For the exponential function, write exp(x), not e^x. {_KEEP}")
    if "Pi" in undeclared:
        warnings.append(f"'Pi' was fitted as a parameter. For 3.14159..., write pi. {_KEEP}")
    return warnings


def _powers_of_e(model: Formula) -> list[tuple[Node, Node]]:
    """Base and exponent of each e^f where f has a name in it; none if e is also used in another way."""
    e = Name("e")
    powers: list[Operation] = [
        power
        for power in model.operations("^")
        if power.operands[0] == e and any(isinstance(part, Name) for part in walk(power.operands[1]))
    ]
    uses = sum(node == e for node in walk(model.root))
    return [(power.operands[0], power.operands[1]) for power in powers] if uses == len(powers) else []
