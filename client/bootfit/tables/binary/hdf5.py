"""HDF5. A group's flat arrays of one length are a table, and so is each array of two axes, or of records."""

from collections import defaultdict
from typing import IO, Any

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.tables.arrays import bytes_as_table, from_arrays
from bootfit.tables.found import Found


def tables_in_hdf5(file: IO[bytes], limits: Limits | None) -> list[Found]:
    try:
        import h5py
    except ImportError:
        raise Refused("to read HDF5, install bootfit with its `hdf5` extra") from None
    try:
        with h5py.File(file, "r") as opened:
            members: list[Any] = []
            opened.visititems(lambda _, member: members.append(member))  # which follows no link out of the file
            return _tables([one for one in members if isinstance(one, h5py.Dataset) and one.size], limits)
    except (OSError, ValueError, TypeError, KeyError, RuntimeError, OverflowError) as error:
        raise Refused(f"this HDF5 file cannot be read: {error}") from None


def _tables(arrays: list[Any], limits: Limits | None) -> list[Found]:
    if outside := next((array.name for array in arrays if array.external or array.is_virtual), None):
        raise Refused(f"the values of {outside} are in another file; copy them into this one")
    if limits:
        size = sum(bytes_as_table(array.size, array.dtype) for array in arrays)
        limits.require("max_upload_bytes", size, "the file unpacks to {} bytes")
    tables = []
    flat: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    constants: dict[str, dict[str, Any]] = defaultdict(dict)
    for array in arrays:
        group, _, name = array.name.rpartition("/")
        if array.ndim == 2 or (array.ndim == 1 and array.dtype.names):
            tables.append(Found(from_arrays(array[()], complex_parts=True), array.name))
        elif array.ndim == 1:
            flat[group, len(array)][name] = array[()]
        elif array.ndim == 0 and array.dtype.kind in "biuf":
            constants[group][name] = array[()]
    for (group, rows), columns in flat.items():
        table = from_arrays(columns | constants[group], complex_parts=True)
        tables.append(Found(table, f"the arrays of {rows:,} values in {group}/"))
    return tables
