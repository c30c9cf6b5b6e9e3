"""Whatever users call their data, as a table."""

import os
from pathlib import Path
from typing import Any

from bootfit.schema.refusal import Refused
from bootfit.schema.results import Result
from bootfit.schema.table import Table
from bootfit.tables import ReadOptions, from_arrays, read_files
from bootfit.tables.formats import arranged
from bootfit.tables.reshaping import lengthened
from bootfit.tables.result_rows import table_of


def paths_in(data: Any) -> list[str | os.PathLike[str]] | None:
    """If the data is a path, or a list of them."""
    paths = list(data) if isinstance(data, list | tuple) else [data]
    return paths if all(isinstance(path, str | os.PathLike) for path in paths) else None


def stored_name(data: Any) -> str | None:
    """If the data is "@name", and so on the server already."""
    names = [path for path in paths_in(data) or () if isinstance(path, str) and path.startswith("@")]
    if names and len(data) > 1 and not isinstance(data, str):
        raise Refused(f"{names[0]} is on the server, and cannot be stacked with other data", "data")
    return names[0] if names else None


def as_table(data: Any, options: ReadOptions, folder: Path = Path()) -> Table:
    if data is None:
        raise Refused("no data is given, in the spec or beside it", "data")
    if isinstance(data, Table):
        return data
    if isinstance(data, Result):
        return table_of(data)
    if (paths := paths_in(data)) is not None:
        return read_files(paths, options, folder)
    if type(data) is tuple and (options.transposed or options.wide):
        data = list(data)  # these keys speak of rows
    table = arranged(from_arrays(data, complex_parts=True), options)
    return lengthened(table, options.wide) if options.wide else table
