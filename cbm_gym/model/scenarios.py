"""From a scenario's name, file or fields to a `Model`, and back to a file."""

import dataclasses
import functools
import math
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias

from cbm_gym.io import files
from cbm_gym.io.checks import InputError, shown, unknown
from cbm_gym.io.text import printable
from cbm_gym.model.component import Model, Repair

Scenario: TypeAlias = Model | str | os.PathLike[str] | Mapping[str, Any]

MAX_FILE_BYTES = 2**20


@functools.cache
def built_in() -> dict[str, dict[str, Any]]:
    return tomllib.loads(resources.files(__package__).joinpath("scenarios.toml").read_text("utf-8"))


def load(scenario: Scenario = "paper", **overrides: Any) -> Model:
    """The model of a built-in scenario, a TOML or JSON file, a mapping or a `Model`.

    Keyword arguments replace its fields. A mapping given as `repair` replaces only the
    repair's fields that it names.
    """
    if isinstance(scenario, Model):
        return _build(dataclasses.asdict(scenario), overrides) if overrides else scenario
    if isinstance(scenario, Mapping):
        return _build(scenario, overrides)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"scenario must be a name, a file, a mapping or a Model, not {shown(scenario)}."
        )
    if isinstance(scenario, str) and scenario.lower() in built_in():
        return _build(built_in()[scenario.lower()], overrides)
    path = Path(os.path.expanduser(scenario))
    if not os.path.isfile(path) and not path.suffix and len(path.parts) <= 1:
        raise unknown("scenario", str(scenario), [*built_in(), "or a TOML or JSON file"])
    fields = _read(path)
    try:
        return _build(fields, overrides)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save(model: Model, path: Path, comments: Sequence[str] = ()) -> None:
    """Write a scenario file: JSON if the name ends in .json, and otherwise TOML with comments."""
    if path.suffix.lower() == ".json":
        files.write_json(path, model)
        return
    fields = {"format": files.FORMAT, **files.plain(model), "period": model.period}
    repair = fields.pop("repair")
    lines = [f"# {line}" for comment in comments for line in printable(comment).split("\n")]
    lines += [f"{name} = {value}" for name, value in fields.items() if value is not None]
    if repair:
        lines += ["", "[repair]", *(f"{name} = {value}" for name, value in repair.items())]
    files.write(path, "\n".join(lines) + "\n")


def _read(path: Path) -> dict[str, Any]:
    text = files.decode(files.read_bytes(path, MAX_FILE_BYTES))
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # As pasted from a web page.
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        return files.parse_json(text, path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        quoted = shown(text.split("\n")[int(line[1]) - 1]) if line else "the last line"
        raise InputError(
            f"{path} is not valid TOML: {error}, in {quoted}. Write each field as name = value, "
            "with a point for decimals and no separator of thousands."
        ) from None


def _build(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> Model:
    fields, overrides = _by_field_name(given), _by_field_name(overrides)
    files.check_format(fields.pop("format", files.FORMAT), "The scenario")
    repair = overrides.get("repair")
    if isinstance(repair, Mapping) and isinstance(fields.get("repair"), Mapping):
        overrides["repair"] = _by_field_name(fields["repair"]) | _by_field_name(repair)
    fields |= overrides
    # Strict JSON has no infinity, so files and environment specs spell it as text.
    if str(fields.get("period")).strip().lower() in ("inf", "infinity"):
        fields["period"] = math.inf
    if isinstance(fields.get("repair"), Mapping):
        fields["repair"] = _construct(Repair, _by_field_name(fields["repair"]), "repair field")
    model: Model = _construct(Model, fields, "field")
    return model


def _by_field_name(given: Mapping[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in given.items():
        name = re.sub(r"[\s-]+", "_", str(key).strip().lower())
        if name in fields:
            raise InputError(f"{shown(name)} is given twice: keep one.")
        fields[name] = value
    return fields


def _construct(kind: type, given: dict[str, Any], label: str) -> Any:
    fields = dataclasses.fields(kind)
    names = [field.name for field in fields]
    for name in given:
        if name not in names:
            raise unknown(label, name, names)
    missing = [f.name for f in fields if f.default is dataclasses.MISSING and f.name not in given]
    if missing:
        raise InputError(f"Missing {label}: add {', '.join(missing)}.")
    return kind(**given)
