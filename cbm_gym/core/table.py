"""A tabulated policy."""

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from cbm_gym.core.agent import Policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Table(Policy, Protocol):
    """A policy that is written down in full, as switch points in the residual time.

    Its classes are public, so the members that are not for users begin with an underscore.
    """

    def __call__(self, observation: np.ndarray) -> Any: ...

    def fitted_to(self, model: Any) -> "Table":
        """Without the choices that never come up in this model. It refuses another shape."""

    def _document(self) -> dict[str, Any]:
        """The contents of `policy.json`."""

    def _draw(self, axes: "Axes", model: Any) -> None: ...
