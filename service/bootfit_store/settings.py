"""What servers read from their environment. Each setting is BOOTFIT_ and its name in capitals."""

import os
import sys
from typing import Literal, Self

from pydantic import Field, ValidationError, field_validator

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit_store.broker_url import with_verification

_USUAL_START: Literal["fork", "spawn"] = "spawn" if sys.platform == "darwin" else "fork"


class Settings(Limits, frozen=True):
    database_url: str
    broker_url: str
    chunk_seconds: float = Field(default=0.1, gt=0, description="The least work that is worth a chunk")
    lease_seconds: float = Field(default=15.0, gt=0, description="How long a silent worker keeps its chunk")
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    start_method: Literal["fork", "spawn"] = Field(default=_USUAL_START, description="Of worker processes")
    # PostgreSQL drops the connection at a message of 1 GB, which cannot be told from an outage.
    max_result_bytes: int = Field(default=500_000_000, gt=0, le=900_000_000)

    @classmethod
    def from_environment(cls, **defaults: str) -> Self:
        given = {name: value for name in cls.model_fields if (value := os.environ.get(_variable(name)))}
        try:
            return cls.model_validate(defaults | given)
        except ValidationError as error:
            first = error.errors()[0]
            cause = (
                "this variable must be set"
                if first["type"] == "missing"
                else first["msg"].removeprefix("Value error, ")
            )
            raise Refused(cause, _variable(str(first["loc"][0]))) from None

    @field_validator("broker_url")
    @classmethod
    def _is_redis(cls, url: str) -> str:
        if not url.startswith(("redis://", "rediss://", "redis+socket://")):
            raise ValueError("it should begin with redis://, rediss:// or redis+socket://")
        return with_verification(url)


def _variable(name: str) -> str:
    return f"BOOTFIT_{name.upper()}"
