"""Arrays, structured arrays and data frames to a table."""

import numbers
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import Column, Table
from bootfit.tables.cells import label_column


def from_arrays(data: Any) -> Table:
    """Take a mapping of names to arrays, a data frame, a structured array, or a plain one of 1 or 2 axes.

    In a mapping, a single number or label stands for a constant column.
    """
    named = [(name, _as_array(name, values)) for name, values in _named_arrays(data)]
    lengths = {len(values) for _, values in named if values.ndim == 1}
    if len(lengths) > 1:
        sizes = listing(f"{name} has {len(values)}" for name, values in named if values.ndim == 1)
        raise Refused(f"the columns differ in length: {sizes}", "data")
    rows = max(lengths, default=0)
    if not rows:
        raise Refused("there are no rows of data", "data")
    columns = [_column(name, np.broadcast_to(values, rows)) for name, values in named]
    return Table(named_columns(columns), (rows,))


def named_columns(columns: Sequence[Column], names: Sequence[str] = ()) -> tuple[Column, ...]:
    """Give the first columns these names, and call any that is left nameless by its position."""
    if len(names) > len(columns):
        raise Refused(f"`columns` has {len(names)} names, but there are only {len(columns)} columns")
    renamed = [*names, *("" if column.name in names else column.name for column in columns[len(names) :])]
    return tuple(
        Column(name or f"c{position}", column.values, column.labels)
        for position, (name, column) in enumerate(zip(renamed, columns, strict=True), 1)
    )


def bytes_as_table(values: int, dtype: np.dtype[Any]) -> int:
    """Of an array that has not been read yet: as it is stored or as doubles, whichever is more."""
    return values * max(8 * len(dtype.names or "1"), dtype.itemsize)


def transposed(table: Table) -> Table:
    if any(column.labels for column in table.columns):
        raise Refused("`transposed` needs arrays of numbers alone")
    return from_arrays(np.array([column.values for column in table.columns]))


def _named_arrays(data: Any) -> Iterable[tuple[str, Any]]:
    if hasattr(data, "items") and getattr(data, "ndim", 2) == 2:
        return ((name if isinstance(name, str) else "", values) for name, values in data.items())
    array = _as_array("data", data, most_axes=2)
    if array.dtype.names:
        return ((name, array[name]) for name in array.dtype.names)
    if array.ndim == 0:
        raise Refused(f"a {type(data).__name__} is not a table; give a path, arrays or a data frame", "data")
    name = getattr(data, "name", "")
    return [(name if isinstance(name, str) else "", array)] if array.ndim == 1 else (("", c) for c in array.T)


def _as_array(name: str, values: Any, most_axes: int = 1) -> np.ndarray[Any, Any]:
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise Refused(f"the rows of '{name}' differ in length", "data") from None
    if array.ndim > most_axes:
        raise Refused(f"'{name}' has shape {array.shape}; give one flat array for each column", "data")
    return array


def _column(name: str, values: np.ndarray[Any, Any]) -> Column:
    if values.dtype.kind in "biuf":
        return Column(name, np.array(values, dtype=np.float64))
    if values.dtype.kind == "c":
        raise Refused(f"'{name}' is complex; give its real and imaginary parts as two columns", "data")
    cells = [None if _is_missing(cell) else cell for cell in values.tolist()]
    if values.dtype.kind == "O" and all(cell is None or isinstance(cell, numbers.Real) for cell in cells):
        return Column(name, np.array([_within_range(cell) for cell in cells], dtype=np.float64))
    texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
    return label_column(name, ["" if text is None else str(text) for text in texts])


def _within_range(number: Any) -> Any:
    return number if number is None or abs(number) <= sys.float_info.max else np.inf


def _is_missing(cell: object) -> bool:
    # pandas' NA is told by name, since the client does not depend on pandas.
    return cell is None or type(cell).__name__ == "NAType" or (isinstance(cell, float) and np.isnan(cell))
