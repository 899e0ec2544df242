"""`cbm-gym scenarios`."""

from cbm_gym.cli.options import JsonFlag
from cbm_gym.cli.output import say_json, say_table
from cbm_gym.cli.solve import solution_document
from cbm_gym.figures import amount, percent
from cbm_gym.scenarios import built_in


def scenarios(json: JsonFlag = False) -> None:
    """List the built-in scenarios, with their optimum and headroom."""
    from cbm_gym.solution import solve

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
