"""A spec as users write it, parted into the spec proper and what the client acts on."""

import json
import os
import tomllib
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bootfit.bundles import SPEC, read_zipped_bundle
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import Spec, parse_spec
from bootfit.schema.validation import validated
from bootfit.schema.wire import Labels
from bootfit.tables import ReadOptions, read_files

SpecSource = Spec | Mapping[str, Any] | str | os.PathLike[str]


@dataclass(frozen=True)
class LocalSpec:
    spec: Spec
    data: Any
    read: ReadOptions
    labels: Labels
    folder: Path  # what the spec's paths are relative to


def load_spec(source: SpecSource | LocalSpec) -> LocalSpec:
    """A path may also be that of a bundle."""
    if isinstance(source, LocalSpec):
        return source
    if isinstance(source, Spec):
        return LocalSpec(source, None, ReadOptions(), Labels(), Path())
    if isinstance(source, str | os.PathLike):
        path = Path(source, SPEC) if Path(source).is_dir() else Path(source)
        keys, folder = read_zipped_bundle(path) if zipfile.is_zipfile(path) else _parsed(path), path.parent
    else:
        keys, folder = source, Path()
    if not isinstance(keys, Mapping):
        raise Refused("should be a table of keys and values, a typed spec, or the path of a spec file", "spec")
    rest = {key: _plain(value) for key, value in keys.items() if key not in ("data", "read", "name", "tags")}
    if isinstance(matrix := rest.get("covariance"), str | os.PathLike):
        rest["covariance"] = _matrix_in(matrix, folder)
    labels = validated(Labels, {key: keys[key] for key in ("name", "tags") if key in keys})
    options = validated(ReadOptions, keys.get("read", {}), "read")
    return LocalSpec(parse_spec(rest), keys.get("data"), options, labels, folder)


def _parsed(path: Path) -> object:
    try:
        text = path.read_text(encoding="utf-8-sig")
        return json.loads(text) if path.suffix == ".json" or text.lstrip().startswith("{") else tomllib.loads(text)
    except OSError as error:
        raise Refused(f"cannot read the spec {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise Refused(f"{path} is not valid TOML or JSON: {error}") from None


def _plain(value: Any) -> Any:
    """With numpy's arrays and scalars as Python's own."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    return [_plain(inner) for inner in value] if isinstance(value, list | tuple) else value


def _matrix_in(path: str | os.PathLike[str], folder: Path) -> Any:
    try:
        columns = read_files([path], ReadOptions(), folder).columns
    except Refused as refusal:
        raise Refused(refusal.message, "covariance") from None
    if any(column.labels for column in columns):
        raise Refused(f"{os.fspath(path)} holds text, not only numbers", "covariance")
    return np.column_stack([column.values for column in columns]).tolist()
