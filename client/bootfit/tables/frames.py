"""The columns of xarray's, polars' and Arrow's tables. They are told by name, since the client depends on none."""

from typing import Any

import numpy as np


def columns_of_frame(data: Any) -> list[tuple[str, Any]] | None:
    """None for anything else."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if "xarray" in libraries and hasattr(data, "coords"):
        return _with_coordinates(data)
    if "polars" in libraries and hasattr(data, "lazy"):
        return [(series.name, series) for series in data.lazy().collect().get_columns()]
    if "pyarrow" in libraries and hasattr(data, "column_names"):
        return list(zip(data.column_names, data.columns, strict=True))
    return None


def _with_coordinates(data: Any) -> list[tuple[str, Any]] | None:
    """A row for each point of the grid: the values, then the coordinates. An axis without any is counted from 0."""
    if not hasattr(data, "data_vars"):
        if not data.coords and data.ndim <= 2:
            return None
        name = data.name if isinstance(data.name, str) and data.name not in data.coords else "value"
        data = data.to_dataset(name=name)
    sizes = dict(data.sizes)
    if len(sizes) > 1:
        data = data.assign_coords({axis: np.arange(size) for axis, size in sizes.items() if axis not in data.coords})
    return [
        (str(name), data.variables[name].set_dims(sizes).values.ravel()) for name in (*data.data_vars, *data.coords)
    ]
