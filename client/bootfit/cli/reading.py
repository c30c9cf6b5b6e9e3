"""The keys of a spec's `[read]`, as options."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from bootfit.schema.validation import validated
from bootfit.tables import ReadOptions

_OPTIONS = {
    "columns": {"metavar": "A,B,...", "help": "Names for the first columns."},
    "skip": {"metavar": "LINES", "help": "Lines to pass over."},
    "lines": {"metavar": "TEXT", "multiple": True, "help": 'Only the lines that begin so, as in "ENERGY:".'},
    "block": {"metavar": "N|all", "help": "Which table of a file that has several, from 0."},
    "from_name": {"metavar": "PATTERN", "help": 'Columns from the file\'s name, as in "L{L}.dat".'},
    "transposed": {"is_flag": True, "help": "Each line is a column."},
    "separator": {"metavar": "CHARACTER", "help": "What parts the cells [detected]."},
    "decimal": {"metavar": ".|,", "help": "The decimal mark [detected]."},
    "header": {"metavar": "true|false", "help": "Whether a first line that looks like a row is the header."},
    "encoding": {"metavar": "NAME", "help": "The text's encoding [detected]."},
}


def read_options(*left_out: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """They reach the command as `read`."""
    names = [name for name in _OPTIONS if name not in left_out]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def with_read(**arguments: Any) -> None:
            keys = {name: value for name in names if (value := arguments.pop(name))}
            if "columns" in keys:
                keys["columns"] = [name.strip() for name in keys["columns"].split(",")]
            command(read=validated(ReadOptions, keys, "read"), **arguments)

        decorated: Callable[..., None] = with_read
        for name in reversed(names):
            settings: Any = _OPTIONS[name]
            decorated = click.option(f"--{name.replace('_', '-')}", **settings)(decorated)
        return decorated

    return decorate
