"""Arrays that are given in place of the names of columns, gathered into a data set."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Floats
from bootfit.tracing.writing import spelled


def is_array(value: Any) -> bool:
    """As against a number, a formula, or a list or table of them by name."""
    if isinstance(value, list | tuple):
        return not all(isinstance(one, str) for one in value)
    return not isinstance(value, str | Mapping) and np.ndim(value) > 0


def as_floats(values: Any, field: str) -> Floats:
    """What is masked or None is NaN, and so a missing value."""
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise Refused("the arrays differ in length", field) from None
    if array.dtype.kind not in "biuf":
        for cell in array.flat:
            if cell is not None and not isinstance(cell, numbers.Real):
                raise Refused(f"should be real numbers, but holds {cell!r:.60}", field)
    return np.asarray(np.ma.filled(array.astype(float), np.nan))


class ArrayColumns:
    """`shape` is that of y, to which every array is broadcast; it is None if y is a column of other data."""

    def __init__(self, data: Any, shape: tuple[int, ...] | None, reserved: Collection[str] = ()) -> None:
        self.shape = shape
        self.arrays: dict[str, NDArray[Any]] = {}
        self._data = data
        self._reserved = reserved

    def add(self, name: str, values: Any, field: str) -> str:
        """Gives the column's name, as a formula writes it."""
        if self._data is not None and not hasattr(self._data, "items"):
            raise Refused("should name a column of `data`; arrays go only with a dict or a pandas data frame", field)
        while name in self.arrays or name in self._reserved or (self._data is not None and name in self._data):
            name += "_"
        self.arrays[name] = self._flat(np.asanyarray(values), field)
        return spelled(name)

    def numbers(self, name: str, given: Any, field: str) -> Any:
        """A formula or a number stays what it is."""
        return self.add(name, as_floats(given, field), field) if is_array(given) else given

    def keys(self, name: str, given: Any, field: str) -> Any:
        """One column of numbers or labels or several, each as a name or an array; or arrays by name."""
        if isinstance(given, Mapping):
            return [self.add(key, values, field) for key, values in given.items()]
        if isinstance(given, list | tuple) and any(map(is_array, given)):
            return [self.keys(f"{name}_{index}", one, field) for index, one in enumerate(given)]
        if is_array(given) or (isinstance(given, list) and self._data is None):
            return self.add(own if isinstance(own := getattr(given, "name", None), str) else name, given, field)
        return given

    def condition(self, given: Any) -> Any:
        if not is_array(given):
            return given
        if np.asarray(given).dtype != bool:
            raise Refused('should be a condition such as "x >= 8", or an array of True and False', "where")
        return f"{self.add('kept', given, 'where')} == 1"

    def data(self) -> Any:
        if self._data is None:
            return self.arrays
        return {**dict(self._data.items()), **self.arrays} if self.arrays else self._data

    def _flat(self, array: NDArray[Any], field: str) -> NDArray[Any]:
        if self.shape is None or (array.size == math.prod(self.shape) and 1 in (array.ndim, len(self.shape))):
            return array.ravel()
        try:
            return np.broadcast_to(array, self.shape).ravel()
        except ValueError:
            raise Refused(f"its shape is {array.shape}, but that of y is {self.shape}", field) from None
