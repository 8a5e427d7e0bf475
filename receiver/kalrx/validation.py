"""Strict, immutable settings whose refusals are one readable line."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from kalrx.errors import ConfigError


def _not_a_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_truth_value)]
Count = Annotated[int, BeforeValidator(_not_a_truth_value)]


class Settings(BaseModel):
    """A JSON object with known keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, list(cls.model_fields)))
        return data

    @classmethod
    def parse(cls, data: "Mapping[str, Any] | Self") -> Self:
        """Check `data`, or raise a ConfigError that names the key and what would be accepted."""
        if isinstance(data, cls):
            return data
        if not isinstance(data, Mapping):
            raise ConfigError(f"a config is an object of keys and values, not {type(data).__name__}")
        try:
            return cls.model_validate(dict(data))
        except ValidationError as error:
            raise ConfigError("; ".join(cls._explain(each) for each in error.errors()[:3])) from None

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, JSON-ready. `parse` takes it back."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    @classmethod
    def _explain(cls, error: Mapping[str, Any]) -> str:
        key = ".".join(str(part) for part in error["loc"])
        if error["type"] == "missing":
            field = cls.model_fields.get(key)
            choices = [c for c in get_args(field.annotation) if isinstance(c, str)] if field else []
            return f"{key} is required" + (f": one of {', '.join(choices)}" if choices else "")
        message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        message = message.replace("Tuple", "the list").replace("valid tuple", "list")
        message = message.replace(" after validation", "")
        if not isinstance(error["input"], Mapping | list | tuple) or error["type"].endswith("_type"):
            message += f", not {shorten(error['input'])}"
        return f"{key}: {message}" if key else message


@contextmanager
def calculating(key: str) -> Iterator[None]:
    """Whatever goes wrong in arithmetic on a user's model becomes a refusal of `key`."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except ConfigError:
        raise
    except (ArithmeticError, np.linalg.LinAlgError):
        raise ConfigError(f"{key}: its numbers are too far apart in size to calculate with") from None
    except ValueError as error:
        raise ConfigError(f"{key}: {error}") from None


def shorten(value: object) -> str:
    """A user's value as it appears in a message: quoted, on one line and not too long."""
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    text = repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def unknown(what: str, name: object, known: list[str]) -> str:
    """The refusal of a name, with the nearest known one or else all of them."""
    near = get_close_matches(str(name)[:40].lower(), known, 1)
    hint = f"did you mean {near[0]!r}?" if near else f"accepted: {', '.join(known)}"
    return f"unknown {what} {shorten(name)}; {hint}"
