"""The `[read]` section of a spec."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from bootfit.schema.validation import Section, described_as


class Wide(Section):
    """One column for each value of an index becomes one row for each."""

    columns: Annotated[
        str | Annotated[list[str], Field(min_length=1)], described_as('a range such as "c2:c23", or a list of columns')
    ]
    index: str = Field(default="index", min_length=1)
    start: float = 0
    step: float = 1
    value: str = Field(default="value", min_length=1)


class ReadOptions(Section):
    columns: list[str] = Field(default=[], description="Names for the first columns, in place of the header's")
    skip: int = Field(default=0, ge=0, description="Lines to pass over")
    lines: Annotated[
        list[Annotated[str, Field(pattern=r"\S", max_length=200)]],
        Field(max_length=100, description="Take only the lines that begin so"),
        BeforeValidator(
            lambda given: [given] if isinstance(given, str) else given, json_schema_input_type=str | list[str]
        ),
        described_as('how the lines begin, as in "ENERGY:", or a list of such beginnings'),
    ] = Field(default=[])
    block: Annotated[int | Literal["all"] | None, described_as('a table\'s number, from 0, or "all"')] = None
    transposed: bool = False
    from_name: str | None = Field(default=None, description="Columns taken from the file's name: L{L}.dat")
    wide: Wide | None = None
    separator: Literal[" ", "\t", ",", ";", "|"] | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = Field(default=None, description="Whether a first line that looks like a row is the header")
    encoding: str | None = None
