"""Publish benchmark runs as the project's leaderboard.

    python experiments/publish_leaderboard.py [FOLDER ...] [--no-seconds]

An agent's runs of a track in a folder replace its published ones. The script then writes the
archives, the report, the results that the wheel carries, and the docs' pictures and marked tables.
"""

import argparse
import base64
import gzip
import html
import io
import json
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "experiments" / "results" / "leaderboard"
PAGES = (ROOT / "README.md", ROOT / "docs" / "leaderboard.md")
BENCHMARK = ROOT / "cbm_gym" / "benchmark"
PROTOCOL = tomllib.loads((BENCHMARK / "protocol.toml").read_text("utf-8"))
SETTINGS = {
    "format": 1,
    "steps": PROTOCOL["steps"],
    "tuning": False,
    "protocol": PROTOCOL["version"],
}
# Such a comment names the table under it: <!-- exact: Ranking -->
MARKED_TABLE = re.compile(r"^(<!-- ([\w-]+): (.+) -->\n)(?:\|.*\n)*", re.MULTILINE)
SHOWN = ("cost", "optimal_cost", "gap", "skill", "gap_interval", "times", "total_regrets")
PLOTTED = ("exact_costs", "estimates", "intervals")
# By track, a file for each of its pictures in the report, in order.
PICTURES = {
    "offline": ["skill_by_size.png"],
    "off-policy-evaluation": ["error_by_size.png", "estimates.png"],
}


def unpack(folder: Path) -> None:
    """Make a benchmark folder of the published runs, which takes every agent of the protocol."""
    for path in RESULTS.glob("*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(folder, filter="data")
    agents = sorted({agent for track in PROTOCOL["tracks"] for agent in agents_of(track)})
    (folder / "bench.json").write_text(json.dumps(SETTINGS | {"agents": agents}))


def uses_logs(track: str) -> bool:
    return "logging_policies" in PROTOCOL["tracks"][track]


def measures_of(track: str) -> list[str]:
    """The keys of a run's result that the report's tables need."""
    table = PROTOCOL["tracks"][track]
    return [*SHOWN, table.get("measure", "skill"), *table.get("other_measures", [])]


def agents_of(track: str) -> list[str]:
    table = PROTOCOL["tracks"][track]
    return table["agents"] + table.get("baselines", [])


def merge(source: Path, folder: Path, seconds: bool) -> set[str]:
    """Returns the tracks that changed. Networks are left out, since they hold pickles."""
    runs = [path.parent.relative_to(source) for path in source.glob("*/*/*/seed*/run.json")]
    if not runs:
        sys.exit(f"{source} holds no runs of a benchmark.")
    for track, agent in {(run.parts[0], run.parts[2]) for run in runs}:
        if agent not in agents_of(track):
            sys.exit(f"{source} has runs of {agent}, which the track {track} does not list.")
        for published in list((folder / track).glob(f"*/{agent}")):
            shutil.rmtree(published)
    for run in runs:
        (folder / run).mkdir(parents=True)
        document = json.loads((source / run / "run.json").read_text("utf-8"))
        if uses_logs(run.parts[0]):
            document = shortened(document)
        elif (source / run / "policy.json").exists():
            shutil.copy(source / run / "policy.json", folder / run)
        document["seconds"] = document["seconds"] if seconds else None
        (folder / run / "run.json").write_text(json.dumps(document) + "\n", "utf-8")
    return {run.parts[0] for run in runs}


def shortened(run: dict[str, Any]) -> dict[str, Any]:
    """A run on a log, without its policy and mistakes. Any of them is quick to repeat."""
    names = [*measures_of(run["job"]["track"]), *PLOTTED]
    result = {name: value for name, value in run["result"].items() if name in names}
    # Six digits halve the archive.
    rounded = json.loads(json.dumps(result), parse_float=lambda text: float(f"{float(text):.6g}"))
    return run | {"result": rounded, "curve": []}


def report(folder: Path) -> dict[str, Any]:
    """Let `bench` check the folder and write its report. Returns what `--json` prints."""
    tracks = ",".join(track for track in PROTOCOL["tracks"] if (folder / track).exists())
    command = [sys.executable, "-m", "cbm_gym", "bench", "--tracks", tracks, "--out", str(folder)]
    # With this time limit a missing run fails at once, and is not trained here.
    done = subprocess.run([*command, "--json", "--timeout", "1e-9"], stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit("Nothing was published: a track needs every run of the protocol.")
    printed = json.loads(done.stdout)
    for board in printed["tracks"]:
        if board["departures"]:
            sys.exit(f"Nothing was published: {board['track']} has {board['departures'][0]}.")
    return printed


def pack(track: str, folder: Path) -> None:
    """With no dates or owners, so that the same runs give the same bytes."""
    paths = [folder / "bench.json", *sorted((folder / track).rglob("*.json"))]
    with tarfile.open(RESULTS / f"{track}.tar.xz", "w:xz") as archive:
        for path in paths:
            content = path.read_bytes()
            entry = tarfile.TarInfo(path.relative_to(folder).as_posix())
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


def carried(row: dict[str, Any], folder: Path) -> dict[str, Any]:
    """As much of a run as a report shows, with the skill that today's report gives it."""
    path = folder / row["track"] / row["scenario"] / row["agent"] / f"seed{row['seed']}"
    run = json.loads((path / "run.json").read_text("utf-8"))
    names = measures_of(row["track"])
    result = {name: value for name, value in run["result"].items() if name in names}
    curve = [{"decisions": p["decisions"], "gap": float(f"{p['gap']:.3g}")} for p in run["curve"]]
    kept = {name: run[name] for name in ("job", "decisions", "learning_gap", "seconds")}
    return kept | {"result": result | {"skill": row["skill"]}, "curve": curve}


def section(page: str, track: str) -> str:
    return page.partition(f'<h2 id="{track}">')[2].partition("<h2")[0]


def save_pictures(page: str) -> None:
    for track, names in PICTURES.items():
        encoded = re.findall(r'src="data:image/png;base64,(.*?)"', section(page, track))
        for name, picture in zip(names, encoded, strict=True):
            (RESULTS / name).write_bytes(base64.b64decode(picture))


def with_tables(text: str, page: str) -> str:
    """Markdown text, with each marked table taken from the report's page, less empty columns."""

    def written(mark: re.Match[str]) -> str:
        caption = f"<caption>{mark[3]}</caption>"
        table = section(page, mark[2]).partition(caption)[2].partition("</table>")[0]
        if not table:
            sys.exit(f"The report has no table for {mark[1].strip()}.")
        cells = [re.findall(r"<t[hd]>(.*?)</t[hd]>", row) for row in table.split("<tr>")[1:]]
        columns = [column for column in zip(*cells, strict=True) if set(column[1:]) != {"n/a"}]
        lines = (html.unescape(" | ".join(row)) for row in zip(*columns, strict=True))
        header, *rows = (f"| {line} |\n" for line in lines)
        return f"{mark[1]}{header}|---|{'--:|' * (len(columns) - 1)}\n{''.join(rows)}"

    return MARKED_TABLE.sub(written, text)


def main() -> None:
    parser = argparse.ArgumentParser(description="Publish runs as the project's leaderboard.")
    parser.add_argument("folders", nargs="*", type=Path, help="made by cbm-gym bench")
    parser.add_argument(
        "--no-seconds", action="store_true", help="drop their times, as from a busy machine"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        changed = set[str]()
        unpack(folder)
        for source in options.folders:
            changed |= merge(source, folder, not options.no_seconds)
        runs = [carried(row, folder) for row in report(folder)["runs"]]
        for track in changed:
            pack(track, folder)
        for name in ("report.html", "runs.csv"):
            shutil.copy(folder / name, RESULTS)
    text = json.dumps({"format": 1, "runs": runs})
    (BENCHMARK / "published.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    page = (RESULTS / "report.html").read_text("utf-8")
    save_pictures(page)
    for path in PAGES:
        path.write_text(with_tables(path.read_text("utf-8"), page), "utf-8")


if __name__ == "__main__":
    main()
