"""Arrays, structured arrays and data frames to a table."""

import numbers
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import Column, Table
from bootfit.tables.cells import label_column
from bootfit.tables.frames import columns_of_frame

_FEW_COLUMNS = 4


def from_arrays(data: Any, *, complex_parts: bool = False) -> Table:
    """Take a mapping or a tuple of columns, a data frame, a structured array, or a plain one of 1 or 2 axes.

    In a mapping, a single number or label stands for a constant column. Complex numbers are refused, unless
    `complex_parts` allows two columns for one.
    """
    named = [(name, _as_array(name, values)) for name, values in _named_arrays(data)]
    lengths = {len(values) for _, values in named if values.ndim == 1}
    if len(lengths) > 1:
        sizes = listing(f"{name} has {len(values)}" for name, values in named if values.ndim == 1)
        raise Refused(f"the columns differ in length: {sizes}", "data")
    rows = max(lengths, default=0)
    if not rows:
        raise Refused("there are no rows of data", "data")
    named = _in_real_parts(named) if complex_parts else named
    columns = [_column(name, np.broadcast_to(values, rows)) for name, values in named]
    return Table(named_columns(columns), (rows,))


def named_columns(columns: Sequence[Column], names: Sequence[str] = ()) -> tuple[Column, ...]:
    """Give the first columns these names, and call any that is left nameless by its position."""
    if len(names) > len(columns):
        raise Refused(f"`columns` has {len(names)} names, but there are only {len(columns)} columns")
    renamed = [*names, *("" if column.name in names else column.name for column in columns[len(names) :])]
    return tuple(
        replace(column, name=name or f"c{position}")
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
    if (columns := columns_of_frame(data)) is not None:
        return columns
    if isinstance(data, tuple) and _holds_columns(data):
        return zip(getattr(data, "_fields", map(_name_of, data)), data, strict=True)
    if hasattr(data, "items") and getattr(data, "ndim", 2) == 2:
        return ((name if isinstance(name, str) else "", values) for name, values in data.items())
    if isinstance(data, np.ndarray) and data.dtype.names:
        return ((name, data[name]) for name in data.dtype.names)
    array = _as_array("data", data, most_axes=2)
    if array.dtype.names:
        return ((name, array[name]) for name in array.dtype.names)
    if array.ndim == 0:
        raise Refused(f"a {type(data).__name__} is not a table; give a path, arrays or a data frame", "data")
    return [(_name_of(data), array)] if array.ndim == 1 else (("", column) for column in array.T)


def _name_of(values: Any) -> str:
    return name if isinstance(name := getattr(values, "name", ""), str) else ""


def _holds_columns(data: tuple[Any, ...]) -> bool:
    """(x, y) is two columns. Many short members are rows, and so are tuples, unless they are few and long."""
    if not data or not all(hasattr(member, "__len__") and not isinstance(member, str | bytes) for member in data):
        return False
    if any(getattr(member, "ndim", 1) == 0 for member in data):
        return False
    few, longer = len(data) <= _FEW_COLUMNS, len(data[0]) > len(data)
    return (few and longer) if all(isinstance(member, tuple) for member in data) else (few or longer)


def _in_real_parts(named: Sequence[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """A complex column G gives G_re in its place, and G_im after all the others."""
    real, imaginary = [], []
    for position, (name, values) in enumerate(named, 1):
        if values.dtype.kind == "c":
            real.append((f"{name or f'c{position}'}_re", values.real))
            imaginary.append((f"{name or f'c{position}'}_im", values.imag))
        else:
            real.append((name, values))
    return real + imaginary


def _as_array(name: str, values: Any, most_axes: int = 1) -> np.ndarray[Any, Any]:
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind in "biuf":
            values = np.ma.filled(values.astype(np.float64), np.nan)
        elif values.dtype.kind == "c":
            values = np.ma.filled(values, complex(np.nan, np.nan))
        else:
            values = np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    elif hasattr(values, "to_pylist") and values.null_count:  # Arrow
        values = np.array(values.to_pylist(), dtype=object)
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
    if values.dtype.kind == "O" and all(cell is None or isinstance(cell, numbers.Real | Decimal) for cell in cells):
        return Column(name, np.array([_within_range(cell) for cell in cells], dtype=np.float64))
    texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
    return label_column(name, ["" if text is None else str(text) for text in texts])


def _within_range(number: Any) -> Any:
    return number if number is None or abs(number) <= sys.float_info.max else np.inf


def _is_missing(cell: object) -> bool:
    # pandas' NA is told by name, since the client does not depend on pandas.
    return cell is None or type(cell).__name__ == "NAType" or (isinstance(cell, float) and np.isnan(cell))
