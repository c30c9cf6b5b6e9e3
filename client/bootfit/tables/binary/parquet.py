"""Parquet, by way of pyarrow."""

from typing import IO

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.schema.table import Table
from bootfit.tables.arrays import from_arrays

_BATCH = 1 << 12  # rows


def table_in_parquet(file: IO[bytes], limits: Limits | None) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise Refused("to read Parquet, install bootfit with its `parquet` extra") from None
    try:
        opened = pyarrow.parquet.ParquetFile(file)
        about = opened.metadata
        if nested := next((one.name for one in opened.schema_arrow if pyarrow.types.is_nested(one.type)), None):
            raise Refused(f"column '{nested}' holds lists or records; save one flat column for each value")
        if limits:
            limits.require("max_columns", about.num_columns, "there are {} columns")
            stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            size = max(8 * about.num_rows * about.num_columns, stored)
            limits.require("max_upload_bytes", size, "the file unpacks to {} bytes")
        batches, size = [], 0
        for batch in opened.iter_batches(
            _BATCH, use_threads=False
        ):  # labels are stored once, but unpacked for each row
            batches.append(batch)
            size += batch.nbytes
            if limits:
                limits.require("max_upload_bytes", size, "the file unpacks to more than {} bytes")
        table = pyarrow.Table.from_batches(batches, opened.schema_arrow)
        return from_arrays(table.rename_columns([_name(name) for name in table.column_names]))
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise Refused(f"this Parquet file cannot be read: {error}") from None


def _name(stored: str) -> str:
    return "index" if stored == "__index_level_0__" else stored
