"""The one place where the kind of problem is chosen."""

from pathlib import Path
from typing import Any

from cbm_gym.core.problem import Problem
from cbm_gym.core.table import Table
from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.model.component import Model
from cbm_gym.model.environments import as_environment, problem_played_by
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import Scenario, load
from cbm_gym.model.system import System
from cbm_gym.problems.component import policy_file as component_file
from cbm_gym.problems.component.problem import ComponentProblem
from cbm_gym.problems.system import policy_file as system_file
from cbm_gym.problems.system import stochastic_file
from cbm_gym.problems.system.problem import SystemProblem
from cbm_gym.problems.system.rules import savings_rule
from cbm_gym.problems.unknown.problem import UnknownProblem

PROBLEMS: dict[type, Any] = {Model: ComponentProblem, System: SystemProblem, Prior: UnknownProblem}


def problem_of(scenario: Scenario) -> Problem:
    model = load(scenario)
    return next(problem for kind, problem in PROBLEMS.items() if isinstance(model, kind))(model)


def problem_and_environment(scenario: Scenario) -> tuple[Problem, Any]:
    """The environment is None unless the scenario is one, or is an id."""
    env = as_environment(scenario)
    return problem_of(scenario) if env is None else problem_played_by(env), env


def read_policy(path: Path) -> Table | savings_rule.SavingsRule:
    """A `policy.json` of any problem."""
    document = files.read_json(path)
    try:
        if "savings" in document:
            return savings_rule.from_document(document)
        if "stochastic" in document:
            return stochastic_file.from_document(document)
        return (system_file if "parts" in document else component_file).from_document(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
