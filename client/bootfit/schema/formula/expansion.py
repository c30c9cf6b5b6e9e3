"""From a tree as it was written to what it means: definitions put in, functions known, variables bound.

A function's arguments are seen in its own text alone. The variable of a solve() or an integral() is also seen by
the definitions that are used inside the call, unless it is handed to them as an argument.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

from bootfit.schema.formula.definitions import Definition, Definitions
from bootfit.schema.formula.tree import (
    Bound,
    Call,
    Formula,
    Keys,
    Name,
    Node,
    Number,
    Operation,
    Origin,
    OtherRow,
    Text,
    walk,
)
from bootfit.schema.formula.vocabulary import (
    ALIASES,
    BINDERS,
    FUNCTIONS,
    MAX_DEPTH,
    MAX_LENGTH,
    MAX_NESTED_BINDERS,
    is_built_in,
)
from bootfit.schema.refusal import Refused, suggestion

_COUNTS = ("no arguments", "one argument", "two arguments", "three arguments", "four arguments")


@dataclass(frozen=True, eq=False)
class _Scope:
    """What names mean in one text. `use` is the offset at which the formula uses it, if it is a definition."""

    source: Formula
    use: int | None = None
    arguments: Mapping[str, tuple[Node, "_Scope"]] = field(default_factory=dict)
    variables: Mapping[str, Bound] = field(default_factory=dict)

    def at(self, node: Node) -> int:
        return node.at if self.use is None else self.use

    def origin(self, node: Node) -> Origin | None:
        return None if self.use is None else Origin(self.source.field, self.source.text, node.at)

    def refusal(self, node: Node, message: str) -> Refused:
        return self.source.refusal(node, message)


def expand(written: Formula, definitions: Definitions, *, references: bool) -> Formula:
    """With `references`, other rows and curves may be used; without, `A[...]` is a name."""
    return replace(written, root=_Expansion(written, definitions, references).node(written.root, _Scope(written), 0))


class _Expansion:
    def __init__(self, written: Formula, definitions: Definitions, references: bool) -> None:
        self._written = written
        self._definitions = definitions
        self._references = references
        self._steps = 0
        self._level = 0
        self._scopes: dict[Hashable, _Scope] = {}
        self._shared: dict[Hashable, Operation] = {}

    def node(self, node: Node, scope: _Scope, depth: int) -> Node:
        node, scope = self._meaning(node, scope)
        key = id(node), scope, self._level
        known = self._shared.get(key)
        if depth + (known.depth if known else 0) > MAX_DEPTH:
            raise self._too_large(scope.at(node), f"is more than {MAX_DEPTH} operations deep")
        if known:
            return known
        if isinstance(node, Operation):
            operands = [self.node(operand, scope, depth + 1) for operand in node.operands]
            result: Node = Operation(node.operator, tuple(operands), scope.at(node), origin=scope.origin(node))
        else:
            result = self._call(node, scope, depth) if isinstance(node, Call) else self._leaf(node, scope, depth)
        if isinstance(result, Operation):
            self._shared[key] = result
        return result

    def _leaf(self, node: Node, scope: _Scope, depth: int) -> Node:
        at, origin = scope.at(node), scope.origin(node)
        if isinstance(node, OtherRow):
            return self._other_row(node, scope, depth)
        if isinstance(node, Name) and node.name in scope.variables:
            return replace(scope.variables[node.name], at=at, origin=origin)
        return node if origin is None else replace(node, at=at, origin=origin)

    def _meaning(self, node: Node, scope: _Scope) -> tuple[Node, _Scope]:
        """Follow arguments and definitions, to a node that stands for itself."""
        values, functions = self._definitions.values, self._definitions.functions
        while True:
            self._steps += 1
            if self._steps > MAX_LENGTH:
                raise self._too_large(scope.at(node), f"has more than {MAX_LENGTH:,} parts when it is written out")
            if isinstance(node, Name) and node.name in scope.arguments:
                node, scope = scope.arguments[node.name]
            elif isinstance(node, Name) and node.name in values and not node.quoted and not _is_bound(node, scope):
                body = values[node.name].body
                inside = _Scope(body, scope.at(node), {}, scope.variables)
                node, scope = body.root, self._scopes.setdefault((body.field, *scope.variables.values()), inside)
            elif isinstance(node, Call) and node.name in functions and not node.keys:
                function = functions[node.name]
                scope = _entered(function, node, scope)
                node = function.body.root
            else:
                return node, scope

    def _call(self, call: Call, scope: _Scope, depth: int) -> Node:
        at, origin = scope.at(call), scope.origin(call)
        if call.keys or not is_built_in(call.name) or call.name in scope.arguments:
            return self._curve(call, scope, depth)
        function = ALIASES.get(call.name, call.name)
        if function not in ("min", "max") or len(call.operands) < 2:
            _require_arguments(call, FUNCTIONS[function], scope)
        if function in BINDERS:
            return Operation(function, self._bound_operands(call, scope, depth + 1), at, origin=origin)
        if function in ("min", "max"):
            result, *others = [self.node(operand, scope, depth + len(call.operands) - 1) for operand in call.operands]
            for other in others:
                result = Operation(function, (result, other), at, origin=origin)
            return result
        operands = [self.node(operand, scope, depth + 1) for operand in call.operands]
        return Operation("^" if function == "pow" else function, tuple(operands), at, origin=origin)

    def _bound_operands(self, call: Call, scope: _Scope, depth: int) -> tuple[Node, ...]:
        body, name, *ends = call.operands
        if not isinstance(name, Name):
            raise scope.refusal(name, f"the name of a variable is needed here, as in {call.name}(f, u, low, high)")
        if self._level == MAX_NESTED_BINDERS:
            raise self._too_large(scope.at(call), f"nests more than {MAX_NESTED_BINDERS} calls such as {call.name}()")
        variable = Bound(name.name, self._level, scope.at(name), origin=scope.origin(name))
        inside = replace(
            scope,
            arguments={other: given for other, given in scope.arguments.items() if other != name.name},
            variables={**scope.variables, name.name: variable},
        )
        self._level += 1
        function = self.node(body, inside, depth)
        self._level -= 1
        if call.name != "integral" and variable not in (part for part in walk(function) if isinstance(part, Bound)):
            raise scope.refusal(name, f"the first argument of {call.name}() does not depend on '{name.name}'")
        limits = [self.node(end, scope, depth) for end in ends]
        return function, variable, *(map(_with_infinity, limits) if call.name == "integral" else limits)

    def _curve(self, call: Call, scope: _Scope, depth: int) -> Node:
        if call.name in self._definitions.values and call.name not in scope.arguments:
            raise scope.refusal(call, f"'{call.name}' is defined without arguments (a product needs a *)")
        if not self._references:
            hint = suggestion(call.name, [*self._definitions.functions, *FUNCTIONS], "functions")
            raise scope.refusal(call, f"'{call.name}' is not a function (a product needs a *); {hint}")
        keys, problem = self._keys(call.keys, scope, depth)
        if problem:
            raise scope.refusal(call, problem)
        operands = [self.node(operand, scope, depth + 2) for operand in call.operands]
        return Call(self._stem(call, scope), keys, tuple(operands), scope.at(call), origin=scope.origin(call))

    def _other_row(self, row: OtherRow, scope: _Scope, depth: int) -> Node:
        at, origin = scope.at(row), scope.origin(row)
        row = replace(row, name=self._stem(row, scope), subscript=self._subscript(row, scope))
        if not self._references:
            return Name(row.whole_name, at, origin=origin)
        try:
            keys, problem = self._keys(row.keys, scope, depth)
        except Refused as refusal:  # A[f(1)] may still be one value of a parameter
            keys, problem = (), refusal.message.partition("\n")[0]
        if row.name in self._definitions.values:
            problem = f"'{row.name}' is a definition, which has no rows; make it a quantity of an earlier step"
        problem = row.problem or problem
        return OtherRow(row.name, () if problem else keys, row.subscript, at, problem, origin=origin)

    def _keys(self, written: Keys, scope: _Scope, depth: int) -> tuple[Keys, str]:
        """The keys with their values, or why there are none."""
        keys: dict[str, Node] = {}
        for key, given in written:
            value = self.node(given, scope, depth + 2)
            parts = list(walk(value))
            names = {part.name for part in parts if isinstance(part, Name)}
            if any(isinstance(part, Bound | Call | OtherRow) for part in parts):
                return (), "a row is chosen by arithmetic on keys and numbers alone"
            if not key and (len(names) > 1 or (not names and len(written) > 1)):
                return (), "say which key this is the value of, as in C[t = L - t]"
            key = key or next(iter(names), "")
            if key in keys:
                return (), f"the key '{key}' is given twice"
            keys[key] = value
        return tuple(keys.items()), ""

    def _stem(self, node: OtherRow | Call, scope: _Scope) -> str:
        """A function may be handed the name of a quantity or a curve: "eff(C)" = "log(C / C[t+1])"."""
        if node.name not in scope.arguments:
            return node.name
        given, outside = self._meaning(*scope.arguments[node.name])
        if not isinstance(given, Name) or _is_bound(given, outside):
            raise outside.refusal(given, f"a name is needed here, since '{node.name}' is used with brackets")
        return given.name

    def _subscript(self, row: OtherRow, scope: _Scope) -> str:
        """A function may be handed the value that a `per` parameter is wanted for: "ratio(k)" = "A[k] / B[k]"."""
        if row.subscript in scope.arguments:
            match self._meaning(*scope.arguments[row.subscript])[0]:
                case Number(value):
                    return repr(value).removesuffix(".0")
                case Operation("neg", (Number(value),)):
                    return repr(-value).removesuffix(".0")
                case Name(label) | Text(label):
                    return label
        return row.subscript

    def _too_large(self, at: int, finding: str) -> Refused:
        return self._written.refusal(Number(0.0, at), f"the formula {finding}, which is the limit")


def _is_bound(name: Name, scope: _Scope) -> bool:
    return name.name in scope.variables


def _entered(function: Definition, call: Call, scope: _Scope) -> _Scope:
    names = function.arguments or ()
    _require_arguments(call, names, scope)
    handed = {operand.name for operand in call.operands if isinstance(operand, Name)}
    arguments = {name: (operand, scope) for name, operand in zip(names, call.operands, strict=True)}
    variables = {name: variable for name, variable in scope.variables.items() if name not in {*handed, *names}}
    return _Scope(function.body, scope.at(call), arguments, variables)


def _require_arguments(call: Call, wanted: tuple[str, ...], scope: _Scope) -> None:
    if len(call.operands) != len(wanted):
        count = _COUNTS[len(wanted)] if len(wanted) < len(_COUNTS) else f"{len(wanted)} arguments"
        raise scope.refusal(call, f"{call.name}({', '.join(wanted)}) takes {count}, not {len(call.operands)}")


def _with_infinity(end: Node) -> Node:
    """`inf` is an ordinary name, but for an end of an integral."""
    match end:
        case Name("inf", quoted=False):
            return Number(math.inf, end.at, origin=end.origin)
        case Operation("neg", (Name("inf", quoted=False),)):
            return Number(-math.inf, end.at, origin=end.origin)
    return end
