"""What servers read from their environment. Each setting is BOOTFIT_ and its name in capitals."""

import os
from typing import Self

from pydantic import BaseModel, Field, ValidationError

from bootfit.schema.refusal import Refused


class Settings(BaseModel, frozen=True):
    database_url: str
    broker_url: str
    chunk_seconds: float = Field(default=0.1, gt=0, description="The least work that is worth a chunk")
    lease_seconds: float = Field(default=15.0, gt=0, description="How long a silent worker keeps its chunk")
    max_upload_bytes: int = Field(default=2**31, gt=0)
    crew: str = Field(default="", description="Names the workers that one `serve` started")

    @classmethod
    def from_environment(cls, **defaults: str) -> Self:
        given = {name: value for name in cls.model_fields if (value := os.environ.get(_variable(name)))}
        try:
            return cls.model_validate(defaults | given)
        except ValidationError as error:
            first = error.errors()[0]
            raise Refused(first["msg"], _variable(str(first["loc"][0]))) from None

    def as_environment(self) -> dict[str, str]:
        return {_variable(name): str(value) for name, value in self}


def _variable(name: str) -> str:
    return f"BOOTFIT_{name.upper()}"
