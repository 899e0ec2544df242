"""`cbm-gym scenarios`."""

from cbm_gym.cli.options import JsonFlag
from cbm_gym.io.text import amount, percent
from cbm_gym.model.scenarios import built_in, load
from cbm_gym.reports.terminal import say, say_json, say_table


def scenarios(json: JsonFlag = False) -> None:
    """List the built-in scenarios, with their optimum and headroom."""
    from cbm_gym.scoring.solve import solve

    solved = {name: solve(load(name)) for name in built_in("components")}
    # The others take up to seconds to solve, which is too long for a list.
    systems = {name: load(name) for name in built_in("systems")}
    priors = {name: load(name) for name in built_in("priors")}
    if json:
        say_json(
            {
                "scenarios": [{"name": n, **s._summary()} for n, s in solved.items()],
                "systems": [
                    {"name": n, "model": s, "components": s.components, "states": s.states}
                    for n, s in systems.items()
                ],
                "priors": [{"name": name, "model": prior} for name, prior in priors.items()],
            }
        )
        return
    say_table(
        ("scenario", "conditions", "optimum", "best simple rule", "headroom"),
        (
            (n, str(s.model.conditions), amount(s.cost), amount(s.simple_cost), percent(s.headroom))
            for n, s in solved.items()
        ),
    )
    say("")
    say_table(
        ("system", "parts", "components", "states"),
        ((n, str(len(s.parts)), str(s.components), f"{s.states:,}") for n, s in systems.items()),
    )
    say("")
    say_table(
        ("unknown rates", "shapes", "periods"),
        ((n, ", ".join(f"{a:g}" for a in p.shape), str(p.periods)) for n, p in priors.items()),
    )
    say("\nFor the optimum of a system or of unknown rates, run cbm-gym solve with its name.")
