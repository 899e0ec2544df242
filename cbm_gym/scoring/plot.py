"""An agent's cost beside those of the baselines, as numbers and as a plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from cbm_gym.core.table import Table
from cbm_gym.io.text import percent, short_name
from cbm_gym.model.prior import Prior
from cbm_gym.model.scenarios import title_of
from cbm_gym.model.system import AnyModel
from cbm_gym.problems import problem_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Compared(Protocol):
    """The statistics that a `Score` and a `Simulation` share."""

    @property
    def model(self) -> AnyModel | Prior: ...
    @property
    def cost(self) -> float: ...
    @property
    def optimal_cost(self) -> float | None: ...
    @property
    def regret(self) -> float | None: ...
    @property
    def gap(self) -> float | None: ...


def compared_costs(result: Compared, name: str | None) -> dict[str, float]:
    """The costs of the optimum, the policy and the baselines, where known, by label."""
    label = f"this policy ({name})" if name else "this policy"
    problem = problem_of(result.model)
    if result.optimal_cost is None or result.regret is None:
        return {label: result.cost, **getattr(result, "_baseline_costs", {})}
    best = problem.solver.solve()
    return {
        "optimum" if best.threshold is None else "optimal threshold": best.cost,
        label: result.optimal_cost + result.regret,
        **best._baseline_costs(),
    }


def plot_result(
    result: Compared,
    table: Table | None = None,
    name: str | None = None,
    scenario: str | None = None,
    curve: Sequence[tuple[int, float]] = (),
) -> "Figure":
    """`table` is the policy of an exact score, and `curve` has pairs of decisions and gap."""
    from cbm_gym.io import plotting  # It loads Matplotlib.

    problem = problem_of(result.model)
    name = name and short_name(name)
    title = f"{name or 'This policy'} on {title_of(result.model, scenario)}"
    costs = compared_costs(result, name)
    if result.gap is None:
        figure = plotting.new_figure(7, 2.8)
        plotting.draw_costs(figure.add_subplot(), costs)
        plotting.set_title(figure, f"{title}: simulated, with no known optimum")
        return figure
    best = problem.solver.solve()
    extra_panels = (table is not None) + (len(curve) > 1)
    figure = plotting.new_figure(5.5 + 4 * extra_panels, 3.8)
    panels = iter(figure.subplots(1, 1 + extra_panels, squeeze=False)[0])
    if table is not None:
        table._draw(next(panels), problem.model)
    if len(curve) > 1:
        decisions, gaps = zip(*curve, strict=True)
        plotting.draw_curve(next(panels), list(decisions), list(gaps), best.headroom)
    plotting.draw_gaps(next(panels), {label: best.gap(cost) for label, cost in costs.items()})
    gap = f"{percent(result.gap)} above the optimum"
    gap = f"{gap}, scored exactly" if table and problem.solver.is_exact else f"about {gap}"
    plotting.set_title(figure, f"{title}: {gap}")
    return figure
