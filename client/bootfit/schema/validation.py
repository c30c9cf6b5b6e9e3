"""The base of every model that users write, and pydantic's errors in their terms."""

from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from bootfit.schema.refusal import Refused, suggestion


class Section(BaseModel):
    """A table of keys in which an unknown key is refused, with the nearest valid one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items() if not field.exclude]
            for key in given:
                if key not in cls.model_fields and key not in keys:
                    shown = str(key).encode(errors="replace").decode()
                    hint = suggestion(shown, keys, "keys here")
                    raise wrong_key(shown, f"unknown key; {hint}")
        return given


def wrong_key(key: str, cause: str) -> PydanticCustomError:
    """For a validator of a whole table, so that the refusal names one of its keys."""
    return PydanticCustomError("wrong_key", "{cause}", {"key": key, "cause": cause})


def unless_default(default: Any, **options: Any) -> Any:
    """A key that is written out only where it is used, so that a program which does not know it reads other specs."""
    return Field(default=default, exclude_if=lambda value: value == default, **options)


def described_as(expected: str) -> WrapValidator:
    """For a union: one message in place of one for each of its members."""

    def validate(given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(given)
        except ValidationError:
            raise ValueError(f"should be {expected}") from None

    return WrapValidator(validate)


SectionT = TypeVar("SectionT", bound=Section)


def validated(model: type[SectionT], given: object, within: str = "") -> SectionT:
    """Build a model, or refuse with the first wrong field; `within` is the model's own place."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
    place = [within, *first["loc"], first.get("ctx", {}).get("key", "")]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place if part != "")
    message = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if first["type"] == "missing":
        message = "this key is required"
    elif first["type"] in ("model_type", "dict_type"):
        message = "should be a table of keys and values"
    raise Refused(message, field.removeprefix(".") or None)
