"""What is known of a step's table before it is computed: the names in it, and whether a formula uses them rightly."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bootfit.schema.formula import (
    FUNCTIONS,
    Bound,
    Call,
    Formula,
    Name,
    Node,
    Operation,
    OtherRow,
    Text,
    is_built_in,
    walk,
)
from bootfit.schema.refusal import Refused, listing, suggestion
from bootfit.schema.table import Heading


@dataclass(frozen=True)
class CurveOutline:
    """`per` are the columns of its model's `per` parameters."""

    variables: Sequence[str]
    per: Sequence[Heading] = ()


@dataclass(frozen=True)
class Outline:
    """`split` are names with members in brackets, as A[2.2], which only the data tells. Those of a `per` parameter
    have their column."""

    name: str
    keys: Mapping[str, Heading]
    quantities: Sequence[str] = ()
    split: Mapping[str, Heading | None] = field(default_factory=dict)
    curves: Mapping[str, CurveOutline] = field(default_factory=dict)

    def has(self, quantity: str) -> bool:
        stem, bracket, _ = quantity.partition("[")
        return quantity in self.quantities or (bool(bracket) and stem in self.split)

    def with_keys(self, more: Iterable[Heading]) -> "Outline":
        return replace(self, keys={**self.keys, **{heading.name: heading for heading in more}})


class Join:
    """The tables that a step reads. A name that several of them have is written `step.name`, in backticks."""

    def __init__(self, tables: Sequence[Outline], others: Sequence[Outline] = (), aside: Collection[str] = ()) -> None:
        """`others` are the earlier steps that it does not read, for hints. Tables `aside` are only looked up."""
        self.tables = tables
        self._others = others
        self.keys: dict[str, Heading] = {}
        waiting = [table for table in tables if table.keys and table.name not in aside]
        while waiting:
            table = next((one for one in waiting if self.keys.keys() & one.keys.keys()), waiting[0])
            waiting.remove(table)
            if self.keys and self.keys.keys().isdisjoint(table.keys):
                cause = f"'{table.name}', with the keys {listing(table.keys)}, shares none with {listing(self.keys)}"
                raise Refused(f"the steps cannot be joined: {cause}; {self._nearest_key(table)}", "from")
            for name, heading in table.keys.items():
                if self.keys.setdefault(name, heading).kind != heading.kind:
                    raise Refused(f"the key '{name}' holds text in one of these steps, and numbers in another", "from")
        for table in tables:
            for name in self.keys.keys() & set(table.quantities):
                raise Refused(f"'{name}' is a quantity of '{table.name}', and a key of another step; rename it", "from")

    def _nearest_key(self, table: Outline) -> str:
        hint = suggestion(next(iter(table.keys)), self.keys, "keys")
        return hint if hint.endswith("?") else "give them a `group_by` in common"

    @property
    def quantities(self) -> list[str]:
        names = [name for table in self.tables for name in table.quantities]
        return [
            name if names.count(name) == 1 else f"{table.name}.{name}"
            for table in self.tables
            for name in table.quantities
        ]

    def headings(self, formulas: Iterable[Formula]) -> list[Heading]:
        """Keys, then quantities, as the columns of a dataset."""
        names = dict.fromkeys(self.quantities)
        for formula in formulas:
            for name in formula.names():
                if self._holders(formula, name, name.name):
                    names[name.name] = None
                elif any(table.has(name.name.partition("[")[0]) for table in self.tables):
                    raise formula.refusal(name, "other rows can be used only in a `derive` step; put one before this")
                elif name.name not in self.keys and name.name != "row":
                    raise self._unknown(formula, name, name.name, ())
        return [*self.keys.values(), *(Heading(name=name) for name in names)]

    def require_keys(
        self, formula: Formula, what: str, root: Node | None = None, keys: Collection[str] | None = None
    ) -> None:
        keys = self.keys if keys is None else keys
        for name in walk(formula.root if root is None else root):
            if isinstance(name, Name) and name.name not in keys:
                if any(table.has(name.name) for table in self.tables):
                    cause = f"'{name.name}' is a quantity, which is uncertain, and {what} is only about keys"
                    raise formula.refusal(name, f"{cause} ({listing(keys) or 'of which there are none'})")
                raise formula.refusal(name, f"'{name.name}' is not a key here; {suggestion(name.name, keys, 'keys')}")

    def check(self, formula: Formula, keys: Collection[str], earlier: Sequence[str]) -> None:
        """A formula of a `derive` step, whose rows have these `keys`, and these `earlier` quantities."""
        own = Outline("", {name: self.keys[name] for name in keys}, earlier)
        self._check(formula, formula.root, keys, own)
        for total in formula.sums():
            self._check(formula, total.operands[0], self.keys, own)
            for key in total.operands[1:]:
                self.require_keys(formula, "the variable of trapezoid()", key)
                self._check(formula, key, self.keys, own)

    def _check(self, formula: Formula, root: Node, keys: Collection[str], own: Outline) -> None:
        labelled = {id(name) for test in formula.label_comparisons() for name in test.operands}
        for node in walk(root, into_sums=False):
            if isinstance(node, Name) and (node.name in keys or id(node) in labelled):
                self.require_keys(formula, "a label", node, keys)
                if (self.keys[node.name].kind == "text") != (id(node) in labelled):
                    cause = "numbers; compare it without quotes" if id(node) in labelled else "text, not numbers"
                    raise formula.refusal(node, f"the key '{node.name}' holds {cause}")
            elif isinstance(node, Name) and node.name in self.keys:
                raise formula.refusal(node, f"'{node.name}' is not in `group_by`, so it must stand inside sum()")
            elif isinstance(node, Name):
                self._check_row(formula, node, self._holder(formula, node, node.name, own), (), keys)
            elif isinstance(node, OtherRow):
                self._check_other_row(formula, node, keys, own)
            elif isinstance(node, Call):
                self._check_call(formula, node, keys)

    def _check_other_row(self, formula: Formula, node: OtherRow, keys: Collection[str], own: Outline) -> None:
        for table in self.tables:
            if column := table.split.get(node.name):
                wider = table.with_keys([column])
                if node.keys and all(key in wider.keys for key, _ in node.keys):
                    self._holders(formula, node, node.whole_name)
                    return self._check_row(formula, node, wider, node.keys, keys)
        if own.has(node.whole_name) or self._holders(formula, node, node.whole_name):
            return self._check_row(formula, node, self._holder(formula, node, node.whole_name, own), (), keys)
        if node.problem:
            raise formula.refusal(node, node.problem)
        return self._check_row(formula, node, self._holder(formula, node, node.name, own), node.keys, keys)

    def _check_call(self, formula: Formula, call: Call, keys: Collection[str]) -> None:
        """The column of a `per` parameter counts as a key of the curve, unless it is one of its variables."""
        table = self._holder_of_curve(formula, call)
        curve = table.curves[call.name]
        for variable, operand in zip(curve.variables, call.operands, strict=True):
            if any(column.name == variable for column in curve.per):
                if any(isinstance(part, Bound | Call | OtherRow) for part in walk(operand)):
                    raise formula.refusal(call, f"{variable} chooses `per` parameters, so it must be a number or a key")
                self.require_keys(formula, "the choice of a `per` parameter", operand, keys)
        columns = (column for column in curve.per if column.name not in curve.variables)
        self._check_row(formula, call, table.with_keys(columns), call.keys, keys)

    def _check_row(
        self,
        formula: Formula,
        node: Name | OtherRow | Call,
        table: Outline,
        given: Sequence[tuple[str, Node]],
        keys: Collection[str],
    ) -> None:
        """Each key of the table must be given in the brackets, or be one of the present row's."""
        named = [key or next(iter(table.keys), "") for key, _ in given]
        for (written, tree), key in zip(given, named, strict=True):
            if not written and len(table.keys) != 1:
                raise formula.refusal(node, f"say which key is meant, as in {node.name}[{key or 't'} = 3]")
            if key not in table.keys:
                hint = suggestion(key, table.keys, "keys")
                raise formula.refusal(node, f"'{key}' is not a key of the table that has '{node.name}'; {hint}")
            if table.keys[key].kind == "text" and isinstance(tree, Name) and tree.name not in self.keys:
                raise formula.refusal(tree, f"a label goes in quotes, as in {node.name}[{key} = '{tree.name}']")
            self.require_keys(formula, "what stands in square brackets", tree, keys)
            if isinstance(tree, Operation):
                self._check(replace(formula, root=tree), tree, keys, table)
            is_text = isinstance(tree, Text) or (isinstance(tree, Name) and self.keys[tree.name].kind == "text")
            if is_text != (table.keys[key].kind == "text"):
                raise formula.refusal(
                    node, f"the key '{key}' holds {'numbers' if is_text else 'labels, which go in quotes'}"
                )
        for key in table.keys.keys() & set(keys) - set(named):
            if table.keys[key].kind != self.keys[key].kind:
                raise formula.refusal(node, f"'{key}' holds text in one of these steps, and numbers in another")
        if free := [key for key in table.keys if key not in keys and key not in named]:
            cause = f"'{node.name}' has a value for each {listing(free)}"
            either = "put it inside sum(), or " if free[0] in self.keys else ""
            raise formula.refusal(node, f"{cause}; {either}pick one, as in {node.name}[{free[0]} = 1]")

    def _holders(self, formula: Formula, node: Node, name: str) -> list[Outline]:
        holders = [table for table in self.tables if table.has(name)]
        if len(holders) > 1:
            choices = " or ".join(f"`{table.name}.{name}`" for table in holders)
            raise formula.refusal(node, f"several of the steps in `from` have '{name}'; write {choices}")
        return holders or [
            table
            for table in self.tables
            if name.startswith(f"{table.name}.") and table.has(name[len(table.name) + 1 :])
        ]

    def _holder(self, formula: Formula, node: Node, name: str, own: Outline) -> Outline:
        if own.has(name):
            return own
        if holders := self._holders(formula, node, name):
            return holders[0]
        raise self._unknown(formula, node, name, own.quantities)

    def _unknown(self, formula: Formula, node: Node, name: str, earlier: Sequence[str]) -> Refused:
        for table in self.tables:
            if name in table.split and name not in table.curves:
                return formula.refusal(node, f"'{name}' has several values; pick one, as in {name}[2.2]")
            if name in table.curves:
                call = f"{name}({listing(table.curves[name].variables)})"
                return formula.refusal(node, f"'{name}' is a curve; call it in a `derive` step, as in {call}")
        hint = self._elsewhere(name) or suggestion(
            name, [*self.quantities, *earlier, *self.keys], "quantities and keys"
        )
        return formula.refusal(node, f"{self._title} has no quantity '{name}'; {hint}")

    def _elsewhere(self, name: str) -> str:
        for table in reversed(self._others):
            if table.has(name) or name in table.curves:
                names = ", ".join(f'"{one.name}"' for one in (*self.tables, table))
                return f"the step '{table.name}' has it, so write from = [{names}]"
        return ""

    def _holder_of_curve(self, formula: Formula, call: Call) -> Outline:
        holders = [table for table in self.tables if call.name in table.curves]
        if len(holders) > 1:
            raise formula.refusal(call, f"several of the steps in `from` have a curve '{call.name}'; rename one")
        if not holders and any(table.has(call.name) for table in self.tables):
            raise formula.refusal(call, f"'{call.name}' is not a curve; another row goes in square brackets")
        if not holders:
            curves = [name for table in self.tables for name in table.curves if not is_built_in(name)]
            hint = suggestion(call.name, [*curves, *FUNCTIONS], "curves")
            hint = self._elsewhere(call.name) or (
                hint if hint.endswith("?") else suggestion(call.name, curves, "curves")
            )
            raise formula.refusal(call, f"'{call.name}' is neither a function nor a curve of {self._title}; {hint}")
        variables = holders[0].curves[call.name].variables
        if len(call.operands) != len(variables):
            raise formula.refusal(
                call, f"this curve is called with its variables, as in {call.name}({listing(variables)})"
            )
        return holders[0]

    @property
    def _title(self) -> str:
        return "the step " + " joined with ".join(f"'{table.name}'" for table in self.tables)
