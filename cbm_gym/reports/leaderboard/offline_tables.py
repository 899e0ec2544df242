"""The tables of the two offline tracks, which pool their many logs in several ways."""

from collections.abc import Callable

from cbm_gym.benchmark.protocol import TRACKS, Log
from cbm_gym.benchmark.standings import Board, Pooled, Standing, pooled
from cbm_gym.reports.leaderboard.formats import Table, formatter, in_words, text_of, with_interval

LOGGING_POLICY = "(logging policy)"
_LOGGING_SKILL = "logging_skill"


def headline(board: Board) -> list[Table]:
    tables = []
    if board.ranked:
        tables.append(_ranking(board))
        tables += [_by_size(board, name) for name in distinct(board.ranked, "logging_policy")]
    tables.append(_by_scenario(board))
    return tables


def details(board: Board) -> list[Table]:
    """Each measure on each log."""
    measures = [board.measure, *TRACKS[board.track].other_measures]
    return [_by_log(board, measure) for measure in measures if measure != _LOGGING_SKILL]


def distinct(labels: list[str], field: str) -> list:
    """The values that a field of `Log` has among these labels."""
    return list(dict.fromkeys(getattr(Log.from_label(label), field) for label in labels))


def matching(labels: list[str], **fields: object) -> list[str]:
    return [x for x in labels if fields.items() <= Log.from_label(x)._asdict().items()]


def logging_skill(board: Board, labels: list[str]) -> float | None:
    """The IQM over these logs, as the runs of any agent record it."""
    known = (pooled(s, labels, _LOGGING_SKILL, with_interval=False).iqm for s in board.everyone)
    return next((skill for skill in known if skill is not None), None)


def _ranking(board: Board) -> Table:
    written = formatter(board.measure)
    others = _other_columns(board)
    rows = [
        [
            standing.label,
            "unranked" if standing.iqm is None else written(standing.iqm),
            text_of(standing.iqm_interval, lambda ends: " to ".join(map(written, ends))),
            *(text_of(standing.means[name], formatter(name)) for name in others),
            str(standing.seeds),
            text_of(standing.seconds, formatter("seconds")),
        ]
        for standing in board.everyone
    ]
    header = ["agent", f"IQM {in_words(board.measure)}", "95% interval", *map(in_words, others)]
    return Table("Ranking", [*header, "seeds", "seconds"], rows)


def _other_columns(board: Board) -> list[str]:
    return [name for name in TRACKS[board.track].other_measures if name != _LOGGING_SKILL]


def _by_size(board: Board, logger: str) -> Table:
    labels = matching(board.ranked, logging_policy=logger)
    sizes = distinct(labels, "decisions")
    columns = {f"{size:,} decisions": matching(labels, decisions=size) for size in sizes}
    return _pooled_table(board, f"by size, on {logger} logs", columns)


def _by_scenario(board: Board) -> Table:
    scenarios = distinct(board.ranked, "scenario")
    columns = {name: matching(board.ranked, scenario=name) for name in scenarios}
    table = _pooled_table(board, "by scenario", columns)
    if not board.unranked:
        return table
    # With no headroom there is no skill, but there is a gap.
    measure = board.measure if TRACKS[board.track].estimates_costs else "gap"
    names = distinct(board.unranked, "scenario")
    header = [f"{name} (unranked; {in_words(measure)})" for name in names]
    rows = [[*row, *[""] * len(names)] for row in table.rows]
    for row, standing in zip(rows, board.everyone, strict=False):
        pools = (pooled(standing, matching(board.unranked, scenario=x), measure) for x in names)
        row[-len(names) :] = [_entry(pool, formatter(measure)) for pool in pools]
    return Table(table.title, [*table.header, *header], rows)


def _pooled_table(board: Board, title: str, columns: dict[str, list[str]]) -> Table:
    written = formatter(board.measure)

    def entries(standing: Standing) -> list[str]:
        return [_entry(pooled(standing, x, board.measure), written) for x in columns.values()]

    rows = [[standing.label, *entries(standing)] for standing in board.everyone]
    if not TRACKS[board.track].estimates_costs:
        skills = (logging_skill(board, labels) for labels in columns.values())
        rows.append([LOGGING_POLICY, *(text_of(skill, written) for skill in skills)])
    return Table(f"IQM {in_words(board.measure)} {title}", ["agent", *columns], rows)


def _entry(pool: Pooled, written: Callable[[float], str]) -> str:
    return with_interval(pool.iqm, pool.interval, written)


def _by_log(board: Board, measure: str) -> Table:
    def entry(standing: Standing, label: str) -> str:
        if label not in standing.scenarios:
            return "not run"
        if measure == board.measure:
            value = pooled(standing, [label], measure, with_interval=False).iqm
        else:
            value = standing.scenarios[label].means[measure]
        return text_of(value, formatter(measure))

    rows = [
        ["{}, {}, {:,}".format(*Log.from_label(x)), *(entry(s, x) for s in board.everyone)]
        for x in board.models
    ]
    average = "IQM" if measure == board.measure else "Mean"
    header = ["log", *(standing.label for standing in board.everyone)]
    return Table(f"{average} {in_words(measure)} on each log", header, rows)
