"""Writing a run folder."""

import contextlib
import io
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from cbm_gym.core.agent import AnyAgent
from cbm_gym.core.problem import Problem
from cbm_gym.io import files
from cbm_gym.io.checks import InputError
from cbm_gym.model.prior import Prior
from cbm_gym.model.system import AnyModel
from cbm_gym.problems import problem_of
from cbm_gym.problems.system.rules.savings_rule import SavingsRule
from cbm_gym.scoring.adapters.layers import encoder_of, is_normaliser, name_of
from cbm_gym.scoring.adapters.stack import Stack
from cbm_gym.scoring.adapters.wrapped import is_sb3
from cbm_gym.scoring.score import Score

RUN = "run.json"
POLICY = "policy.json"
NETWORK = "model.zip"
PLOT = "plot.png"
WHAT_IS_SAVED = "only SB3 models, savings rules, and policies with an exact score can be saved"


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[Path]:
    """A new or empty folder that can be written. It goes again if nothing is put in it."""
    try:
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        if not made and (not folder.is_dir() or any(folder.iterdir())):
            files.refuse_existing(folder)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror}. Choose another folder."
        ) from None
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            for path in made:
                path.rmdir()


class Finished(Protocol):
    """What is needed here of a `Run`, which is a dataclass."""

    @property
    def problem(self) -> AnyModel | Prior: ...
    @property
    def policy(self) -> AnyAgent: ...
    @property
    def result(self) -> object: ...


def save_run(run: Finished, folder: Path) -> None:
    """`run.json` goes last, so a folder that has it is whole."""
    problem = problem_of(run.problem)
    if isinstance(run.policy, SavingsRule):
        files.write_json(folder / POLICY, run.policy._document())
    elif isinstance(run.result, Score):
        files.write_json(folder / POLICY, run.result.policy._document())
    is_model = is_sb3(run.policy) and hasattr(run.policy, "learn")
    wrappers = _save_network(run.policy, problem, folder) if is_model else {}
    files.write_json(folder / RUN, {**files.plain(run), "view": None, **wrappers})


def _save_network(learner: Any, problem: Problem, folder: Path) -> dict[str, Any]:
    """Returns what `run.json` must say of its wrappers."""
    from cbm_gym.sb3.statistics import STATISTICS  # It loads torch.

    archive = io.BytesIO()
    stack = Stack(problem, learner.env)
    learner.save(archive)
    files.write(folder / NETWORK, archive.getvalue())
    if (normaliser := learner.get_vec_normalize_env()) is not None:
        files.write(folder / STATISTICS, pickle.dumps(normaliser))
    makers = problem.history_encoders().items() if stack.history else ()
    history = next((name for name, make in makers if type(make()) is type(stack.history)), None)
    unsaved = [
        name_of(layer)
        for layer in stack.active
        if not (history or encoder_of(layer)) or (is_normaliser(layer) and layer is not normaliser)
    ]
    return {"view": history} | ({"unsaved_wrappers": unsaved} if unsaved else {})
