"""From a scenario's name, file or fields to a `Model`, `System` or `Prior`, and back."""

import dataclasses
import functools
import json
import math
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias, overload

from cbm_gym.io import files
from cbm_gym.io.checks import InputError, shown, unknown
from cbm_gym.io.text import printable, short_name
from cbm_gym.model.component import Model, Repair, entries_of
from cbm_gym.model.environments import Environment, as_environment, model_of
from cbm_gym.model.fields import by_field_name, construct, field_name, field_names
from cbm_gym.model.prior import Prior
from cbm_gym.model.system import Part, System, naming, without_extensions

Scenario: TypeAlias = (
    Model | System | Prior | str | os.PathLike[str] | Mapping[str, Any] | Environment
)

MAX_FILE_BYTES = 2**20
# A file or mapping that gives any of these states a prior.
_PRIOR_FIELDS = ("shape", "draw_unscheduled_rate", "periods")


@functools.cache
def built_in(*kinds: str) -> dict[str, dict[str, Any]]:
    """The fields of the built-in "components", "systems" or "priors", by name; by default, all."""
    folder = resources.files(__package__) / "built_in"
    found: dict[str, dict[str, Any]] = {}
    for kind in kinds or ("components", "systems", "priors"):
        found |= tomllib.loads((folder / f"{kind}.toml").read_text("utf-8"))
    return found


def is_system(name: str) -> bool:
    return name in built_in("systems")


@overload
def load(scenario: Model, **overrides: Any) -> Model: ...
@overload
def load(scenario: System, **overrides: Any) -> System: ...
@overload
def load(scenario: Prior, **overrides: Any) -> Prior: ...
@overload
def load(scenario: Scenario = "paper", **overrides: Any) -> Any: ...  # A name may mean any kind.
def load(scenario: Scenario = "paper", **overrides: Any) -> Model | System | Prior:
    """The model of a built-in scenario, a TOML or JSON file, a mapping, a `Model`, or an
    environment or its id.

    One with `parts` is a `System`, and one with `shape` or `periods` is a `Prior`. Keyword
    arguments replace its fields, and those of a prior's model. A mapping given as `repair`, or
    under a part's name, replaces only the fields that it names.
    """
    if isinstance(scenario, Model | System | Prior):
        return _build(dataclasses.asdict(scenario), overrides) if overrides else scenario
    if isinstance(scenario, Mapping):
        return _build(scenario, overrides)
    if (env := as_environment(scenario)) is not None:
        return load(model_of(env), **overrides)
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            "scenario must be a name, a file, a mapping, a Model, a System, a Prior or an "
            f"environment, not {shown(scenario)}."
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


def load_component(scenario: Scenario, purpose: str, /, **overrides: Any) -> Model:
    """`load`, for a `purpose` that has no meaning in a system or with unknown rates."""
    model = load(scenario, **overrides)
    if isinstance(model, System):
        raise InputError(f"{purpose} is for one component, and this scenario is a system.")
    if isinstance(model, Prior):
        raise InputError(
            f"{purpose} is for known rates, and this scenario draws them from a prior. For the "
            "prior means, give cbm_gym.load(scenario).model."
        )
    return model


def save(model: Model | System | Prior, path: Path, comments: Sequence[str] = ()) -> None:
    """Write a scenario file: JSON if the name ends in .json, and otherwise TOML with comments."""
    if path.suffix.lower() == ".json":
        files.write_json(path, model)
        return
    fields = {"format": files.FORMAT, **files.plain(model)}
    fields |= fields.pop("model", {})
    fields["period"] = float(fields["period"])  # TOML, unlike JSON, has infinity.
    repair = fields.pop("repair", None)
    parts = fields.pop("parts", [])
    tables = [("[repair]", repair)] * bool(repair) + [("[[parts]]", part) for part in parts]
    lines = [f"# {line}" for comment in comments for line in printable(comment).split("\n")]
    lines += _assignments(fields)
    for heading, table in tables:
        lines += ["", heading, *_assignments(table)]
    files.write(path, "\n".join(lines) + "\n")


def _assignments(fields: dict[str, Any]) -> list[str]:
    return [f"{name} = {_toml(value)}" for name, value in fields.items() if value is not None]


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _read(path: Path) -> dict[str, Any]:
    data = files.read_bytes(path, MAX_FILE_BYTES)
    text = files.decode(data)
    fields = _parsed(text.replace("\N{NO-BREAK SPACE}", " "), path)  # As pasted from a web page.
    # A garbled comment does no harm, but a part's name is shown and typed.
    values = json.dumps(fields, ensure_ascii=False, default=str)
    if files.was_guessed(data, text) and files.GARBLED.search(values):
        raise InputError(f"{path} has a name in an encoding that is not known. Save it as UTF-8.")
    return fields


def _parsed(text: str, path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        return files.parse_json(text, path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        quoted = shown(text.split("\n")[int(line[1]) - 1]) if line else "the last line"
        raise InputError(
            f"{path} is not valid TOML: {error}, in {quoted}. Write each field as name = value, "
            "with text in quotes, a point for decimals and no separator of thousands. Start each "
            "part of a system with [[parts]], in double brackets."
        ) from None


def _build(given: Mapping[str, Any], overrides: Mapping[str, Any]) -> Model | System | Prior:
    fields = by_field_name(given)
    overrides = by_field_name(overrides)
    files.check_format(fields.pop("format", files.FORMAT), "The scenario")
    if "parts" not in fields and fields.keys() & {"part", "component", "components"}:
        raise InputError("A system lists its parts under [[parts]], with that spelling.")
    if "parts" not in fields and fields.keys() & {"model", *_PRIOR_FIELDS}:
        return _prior(fields, overrides)
    for name in sorted(overrides.keys() & _PRIOR_FIELDS):
        if not isinstance(overrides[name], Mapping):  # A mapping is for a part of that name.
            raise InputError(
                f"{name} belongs to a prior, and this scenario has known rates. Use one such as "
                "unknown-sharp, or a file with shape and periods."
            )
    repair = overrides.get("repair")
    if isinstance(repair, Mapping) and isinstance(fields.get("repair"), Mapping):
        overrides["repair"] = by_field_name(fields["repair"]) | by_field_name(repair)
    fields |= overrides
    # Strict JSON has no infinity, so files and environment specs spell it as text.
    if str(fields.get("period")).strip().lower() in ("inf", "infinity"):
        fields["period"] = math.inf
    if "parts" in fields:
        return _system(fields)
    if isinstance(fields.get("repair"), Mapping):
        fields["repair"] = construct(Repair, by_field_name(fields["repair"]), "repair field")
    model: Model = construct(Model, fields, "field")
    return model


def _prior(fields: dict[str, Any], overrides: dict[str, Any]) -> Prior:
    """The model's fields stand beside the prior's, or under `model`, which may also be the name of
    a built-in component. Those that stand beside it replace its own.
    """
    known = [*field_names(Prior), *field_names(Model)]
    for name in fields | overrides:
        if name not in known:
            raise unknown("field", name, known)
    own = {
        name: given.pop(name)
        for given in (fields, overrides)
        for name in field_names(Prior)
        if name in given
    }
    if not own.keys() & _PRIOR_FIELDS:
        raise InputError("model belongs to a prior: add shape or periods, or drop model.")
    model = own.pop("model", {})
    if isinstance(model, str):
        if model.lower() not in built_in("components"):
            raise unknown("model of one component", model, built_in("components"))
        model = built_in("components")[model.lower()]
    if isinstance(model, Model):
        model = dataclasses.asdict(model)
    if isinstance(model, Mapping):
        for misplaced in sorted(by_field_name(model).keys() & _PRIOR_FIELDS):
            raise InputError(f"{misplaced} belongs to the prior. In a file, move it above [model].")
        model = _build(by_field_name(model) | fields, overrides)
    return Prior(model, **own)


def _system(fields: dict[str, Any]) -> System:
    parts = entries_of("parts", fields["parts"], "[[parts]] tables, in double brackets")
    for i, part in enumerate(parts):
        part = dataclasses.asdict(part) if isinstance(part, Part) else part
        if isinstance(part, Mapping):
            part = by_field_name(part)
            name = str(part.get("name") or i + 1)
            if isinstance(fields.get(field_name(name)), Mapping):
                with naming(name):
                    part |= by_field_name(fields.pop(field_name(name)))
        parts[i] = part
    for misplaced in sorted(fields.keys() & field_names(Part)):
        raise InputError(
            f"In a system, {misplaced} belongs to a part. Give it under [[parts]], or under the "
            f"part's name, as in --set NAME.{misplaced}=VALUE."
        )
    system: System = construct(System, without_extensions(fields) | {"parts": parts}, "field")
    return system


def title_of(model: object, given: str | None = None) -> str:
    """For a plot: the name that the user gave, or else that of the same built-in scenario."""
    return short_name(given or next((n for n in built_in() if load(n) == model), "this model"))
