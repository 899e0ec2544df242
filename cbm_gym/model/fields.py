"""From a mapping of fields, as a person writes it in a scenario, to a dataclass."""

import dataclasses
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, TypeVar

from cbm_gym.io.checks import InputError, shown, unknown

T = TypeVar("T")


def field_name(key: object) -> str:
    """Case, spaces, hyphens and the encoding of accents do not matter in a field's name."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFC", str(key)).strip().lower())


def field_names(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def by_field_name(given: Mapping[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in given.items():
        name = field_name(key)
        if name in fields:
            raise InputError(f"{shown(name)} is given twice: keep one.")
        fields[name] = value
    return fields


def construct(kind: type[T], given: Mapping[str, Any], label: str) -> T:
    """An instance of the dataclass. Errors call an unknown or missing field a `label`."""
    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    names = field_names(kind)
    for name in given:
        if name not in names:
            raise unknown(label, name, names)
    missing = [f.name for f in fields if f.default is dataclasses.MISSING and f.name not in given]
    if missing:
        raise InputError(f"Missing {label}: add {', '.join(missing)}.")
    return kind(**given)
