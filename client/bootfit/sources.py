"""Whatever users call their data, as a table."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Table
from bootfit.tables import ReadOptions, from_arrays, read_files
from bootfit.tables.arrays import named_columns


def as_table(data: Any, options: ReadOptions, folder: Path = Path()) -> Table:
    if data is None:
        raise Refused("no data is given, in the spec or beside it", "data")
    if isinstance(data, Table):
        return data
    paths = list(data) if isinstance(data, list | tuple) else [data]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return read_files(paths, options, folder)
    table = from_arrays(data)
    return replace(table, columns=named_columns(table.columns, options.columns))
