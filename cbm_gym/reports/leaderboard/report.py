"""A benchmark folder's report: its two files, and what the command prints."""

from cbm_gym.benchmark import standings
from cbm_gym.benchmark.store import Store
from cbm_gym.io import files
from cbm_gym.reports.leaderboard import page, tables
from cbm_gym.reports.terminal import say, say_json, say_table

PAGE = "report.html"
TABLE = "runs.csv"


def report(store: Store, json: bool) -> None:
    folder = store.folder
    with store.locked():  # So that a report of fewer runs never replaces one of more.
        records = store.records()
        boards = standings.boards(records, store.settings)
        files.write(folder / TABLE, tables.to_csv(records), replace=True)
        files.write(folder / PAGE, page.page(boards, records, store.settings), replace=True)
    if json:
        runs = tables.run_rows(records)
        say_json({**store.settings.document(), "out": folder, "tracks": boards, "runs": runs})
        return
    for board in boards:
        say(f"Track: {board.track}\n{tables.about(board)}")
        for table in tables.headline(board):
            say(f"\n{table.title}")
            say_table(table.header, table.rows)
        say(f"\n{given}\n" if (given := tables.privileged(board)) else "")
    if (failed := tables.failures(records)).rows:
        say(f"{failed.title}, which the same command tries again. Each has a failed.json.")
        say_table(failed.header, failed.rows, labels=len(failed.header))
        say()
    say(f"Report: {folder / PAGE}\nEvery run: {folder / TABLE}")
