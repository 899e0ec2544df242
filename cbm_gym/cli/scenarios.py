"""`cbm-gym scenarios`."""

from cbm_gym.cli.options import JsonFlag
from cbm_gym.cli.solve import solution_document
from cbm_gym.io.text import amount, percent
from cbm_gym.model.scenarios import built_in
from cbm_gym.reports.terminal import say_json, say_table


def scenarios(json: JsonFlag = False) -> None:
    """List the built-in scenarios, with their optimum and headroom."""
    from cbm_gym.scoring.solve import solve

    solved = {name: solve(name) for name in built_in()}
    if json:
        say_json({"scenarios": [{"name": n, **solution_document(s)} for n, s in solved.items()]})
        return
    say_table(
        ("scenario", "conditions", "optimum", "best simple rule", "headroom"),
        (
            (n, str(s.model.conditions), amount(s.cost), amount(s.simple_cost), percent(s.headroom))
            for n, s in solved.items()
        ),
    )
