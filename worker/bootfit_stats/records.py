"""Keeps the many small records of a large result from taking more memory than their numbers do."""

from typing import TypeVar

from bootfit.schema.results import Record

RecordT = TypeVar("RecordT", bound=Record)

_GIVEN: dict[tuple[str, ...], set[str]] = {}


def compact(record: RecordT) -> RecordT:
    """pydantic gives each record its own set of the fields that were given. Records are frozen, so they can share."""
    given = record.__pydantic_fields_set__
    object.__setattr__(record, "__pydantic_fields_set__", _GIVEN.setdefault(tuple(given), given))
    return record
