"""Whether a policy that was made for one model can play another."""

from cbm_gym.io.checks import InputError
from cbm_gym.model.component import Model
from cbm_gym.model.system import AnyModel, Shape, System, shape_of


def noun_of(model: AnyModel) -> str:
    return "a system" if isinstance(model, System) else "one component"


def require_kind(model: AnyModel, kind: type[AnyModel]) -> None:
    if not isinstance(model, kind):
        raise InputError(
            f"The policy is for another kind of problem, and the scenario is {noun_of(model)}. The "
            "agent each-alone applies a policy for one component to each component of a system."
        )


def lacks(model: AnyModel, trained_on: AnyModel) -> str | None:
    """What an agent that was trained on another model of the same kind needs and lacks here."""
    if isinstance(model, System) and isinstance(trained_on, System):
        shape = shape_of(trained_on)
        return None if shape == shape_of(model) else shape_in_words(shape)
    assert isinstance(model, Model) and isinstance(trained_on, Model)
    if trained_on.conditions != model.conditions:
        return f"{trained_on.conditions} conditions"
    if trained_on.repair and not model.repair:
        return "a repair"
    return "a sensor" if trained_on.sensor and not model.sensor else None


def shape_in_words(shape: Shape) -> str:
    counts, conditions, _ = (
        ", ".join(map(str, column[:12])) for column in zip(*shape, strict=True)
    )
    words = f"parts with counts {counts} and conditions {conditions}"
    down = [str(i) for i, part in enumerate(shape[:12], 1) if not part.worst_condition]
    return f"{words}, with downtime in part {' and '.join(down)}" if down else words
