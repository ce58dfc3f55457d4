"""Checked settings: the base of every table that users type, and its error messages."""

import difflib
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from hilbench.errors import InputError

_FREQUENCY = re.compile(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([kmg]?)(hz|s/s|sps|)\s*", re.IGNORECASE)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def parse_frequency(value: object) -> object:
    """Turn text such as ``2.45 GHz`` or ``10 MS/s`` into hertz; pass on what is not text."""
    if not isinstance(value, str):
        return value
    match = _FREQUENCY.fullmatch(value)
    if match and match[1].count(".") < 2 and any(map(str.isdigit, match[1])):
        # Rounding keeps "2.45 GHz" the very same number as 2.45e9.
        return float(f"{float(match[1]) * _PREFIXES[match[2].lower()]:.15g}")
    raise ValueError('give a number of hertz, or one with a unit, such as "2.45 GHz" or "10 MS/s"')


Hertz = Annotated[float, BeforeValidator(parse_frequency)]


class Settings(BaseModel):
    """A table of settings that refuses unknown keys, NaN, and true or false for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _tidy(cls, value: object, info: ValidationInfo) -> object:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and annotation is not bool:
            raise ValueError("this is not a switch, so give a value other than true or false")
        if isinstance(value, str):  # a choice may be typed in any case, as "16-QAM" is
            typed = re.sub(r"[\s-]", "", value).lower()
            for choice in get_args(annotation):
                if isinstance(choice, str | int) and str(choice) == typed:
                    return choice
        return value


S = TypeVar("S", bound=Settings)


def suggestion(word: str, choices: list[str]) -> str:
    """Return a remedy for an unknown word: the nearest choice, or all of them."""
    starts = [choice for choice in choices if choice.startswith(word.lower() + "_")]
    nearest = starts or difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.65)
    if nearest:
        return f"Did you mean {nearest[0]}?"
    return f"Use one of: {', '.join(choices)}."


def _table_at(model: type[BaseModel], keys: list[str]) -> type[BaseModel]:
    """Return the model of a nested table."""
    for key in keys:
        annotation = model.model_fields[key].annotation
        model = next(
            one
            for one in (annotation, *get_args(annotation))
            if isinstance(one, type) and issubclass(one, BaseModel)
        )
    return model


def shown(value: object) -> str:
    """Return a user's value for a message: short, and with no control characters."""
    text = repr(value)
    return text if len(text) < 60 else text[:57] + "..."


def check(model: type[S], values: Mapping[str, Any], where: str, prefix: str = "") -> S:
    """Return the checked settings, or raise an error naming the place, the key and the remedy."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key also leaves its setting missing; the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    keys = [part for part in fault["loc"] if isinstance(part, str)]
    key = prefix + ".".join(keys)
    remedy = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    remedy = remedy.replace("a valid tuple", "a list in brackets").replace("Tuple", "the list")
    if fault["type"] == "extra_forbidden":
        remedy = suggestion(keys[-1], list(_table_at(model, keys[:-1]).model_fields))
        raise InputError(f"{where}: unknown key {key}. {remedy}")
    if fault["type"] == "missing":
        raise InputError(f"{where}: {key} is missing, or has too few values. Add it.")
    if fault["type"] == "model_type":
        raise InputError(f"{where}: {key} should be a table. Write [{key}], then its keys.")
    if isinstance(fault["input"], Mapping) and fault["type"] == "value_error":
        table = f"in [{key.rstrip('.')}], " if key else ""
        raise InputError(f"{where}: {table}{remedy}.")
    raise InputError(f"{where}: {key} = {shown(fault['input'])} cannot be used: {remedy}.")
