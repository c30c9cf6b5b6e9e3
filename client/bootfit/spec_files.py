"""A spec as users write it, parted into the spec proper and what the client acts on."""

import json
import os
import re
import tomllib
import zipfile
from collections.abc import Mapping
from contextlib import suppress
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
from bootfit.tables.text.decoding import decoded, encoding_of
from bootfit.tracing.specs import TracedSpec

SpecSource = Spec | Mapping[str, Any] | str | os.PathLike[str]

_ENCODING_KEY = re.compile(rb"""\bencoding"?\s*[=:]\s*["'](?!utf)([-\w]+)["']""", re.IGNORECASE)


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
    keys = TracedSpec(keys).keys
    rest = {key: _plain(value) for key, value in keys.items() if key not in ("data", "read", "name", "tags")}
    steps = rest.get("steps")
    for field, section in [
        ("", rest),
        *((f"steps[{n}].", step) for n, step in enumerate(steps if isinstance(steps, list) else ())),
    ]:
        if isinstance(section, dict) and isinstance(matrix := section.get("covariance"), str | os.PathLike):
            section["covariance"] = _matrix_in(matrix, folder, f"{field}covariance")
    labels = validated(Labels, {key: keys[key] for key in ("name", "tags") if key in keys})
    options = validated(ReadOptions, keys.get("read", {}), "read")
    return LocalSpec(parse_spec(rest), keys.get("data"), options, labels, folder)


def _parsed(path: Path) -> object:
    try:
        text = _text_in(path.read_bytes())
        return json.loads(text) if path.suffix == ".json" or text.lstrip().startswith("{") else tomllib.loads(text)
    except OSError as error:
        raise Refused(f"cannot read the spec {path}: {error.strerror}") from None
    except Refused as refusal:
        raise Refused(f"cannot read the spec {path}: {refusal.message}") from None
    except (ValueError, RecursionError) as error:
        raise Refused(f"{path} is not valid TOML or JSON: {error}") from None


def _text_in(content: bytes) -> str:
    """Decoded as data is, so that a name means the same in both. A spec that names a code page is in it too."""
    if encoding_of(content) == "utf-8" and (named := _ENCODING_KEY.search(content)):
        with suppress(Refused):
            if content.decode(errors="ignore").encode() != content:
                return "".join(decoded([content], named[1].decode()))
    return "".join(decoded([content], None))


def _plain(value: Any) -> Any:
    """With numpy's arrays and scalars as Python's own."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    return [_plain(inner) for inner in value] if isinstance(value, list | tuple) else value


def _matrix_in(path: str | os.PathLike[str], folder: Path, field: str) -> Any:
    try:
        columns = read_files([path], ReadOptions(), folder).columns
    except Refused as refusal:
        raise Refused(refusal.message, field) from None
    if any(column.labels for column in columns):
        raise Refused(f"{os.fspath(path)} holds text, not only numbers", field)
    return np.column_stack([column.values for column in columns]).tolist()
