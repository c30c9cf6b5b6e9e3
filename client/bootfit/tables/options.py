"""The `[read]` section of a spec."""

from pydantic import Field

from bootfit.schema.validation import Section


class ReadOptions(Section):
    columns: list[str] = Field(default=[], description="Names for the first columns, in place of the header's")
    skip: int = Field(default=0, ge=0, description="Lines to pass over")
    from_name: str | None = Field(default=None, description="Columns taken from the file's name: L{L}.dat")
