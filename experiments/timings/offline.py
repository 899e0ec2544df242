"""Collecting logs."""

import functools

import cbm_gym
from timing import Table, Work, in_turns, tracing_memory

DECISIONS = 10**6


def collecting() -> Table:
    """A million decisions of the optimal table, with ε = 0.1."""
    works = {}
    for env in ("sharp", "CBM/sharp-v0", "pump-station", "wind-farm", "CBM/pump-station-v0"):
        collect = functools.partial(cbm_gym.collect, cbm_gym.solve(env).policy, env, DECISIONS, 0.1)
        works[f"`collect` of a million decisions on `{env}`"] = Work(collect)
    table = {row: {"Time": cell} for row, cell in in_turns(works, turns=3).items()}
    for row, work in works.items():
        with tracing_memory() as traced:
            work.call()
            table[row]["Peak memory"] = {"bytes": traced()[1]}
    return table


TABLES = [collecting]
