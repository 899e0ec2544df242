"""The examples in the README and the docs run, and their links lead somewhere.

A page's `python` blocks share one namespace, and the `cbm-gym` lines of its `sh` blocks run between
them, in order. A `python` or `toml` block whose first line is `# NAME.py` or `# NAME.toml` is
written to that file. No other block runs: `text` is output, and `console` is too slow to run here.
"""

import re
import shlex
import shutil
import sys
import textwrap
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.syspath_prepend(tmp_path)
    if page.name == "README.md":  # experiments/stock_learners.py runs its minutes in full.
        from stable_baselines3 import PPO

        monkeypatch.setattr(PPO, "learn", lambda model, steps, learn=PPO.learn: learn(model, 1))
    text, namespace, modules = page.read_text("utf-8"), {"__name__": "__main__"}, []
    try:
        for block in BLOCK.finditer(text):
            language, code = block[1], textwrap.dedent(block[2])
            named = re.match(r"# ([\w-]+)\.(py|toml)\n", code)
            if named and language in ("python", "toml"):
                (tmp_path / f"{named[1]}.{named[2]}").write_text(code, "utf-8")
                modules += [named[1]] if language == "python" else []
            elif language == "python":
                # Padded, so that a traceback points at the page's own line.
                padding = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(padding + code, page, "exec"), namespace)
            elif language == "sh":
                for line in code.replace("\\\n", " ").splitlines():
                    if line.startswith("cbm-gym "):
                        outcome = cli(*shlex.split(line, comments=True)[1:])
                        assert outcome.code == 0, f"{line}\n{outcome.err}"
    finally:
        for name in modules:  # Another page may use the same name.
            sys.modules.pop(name, None)


@each_page
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (
            anchor and target.suffix == ".md" and anchor not in anchors(target)
        ):
            broken.append(link)
    assert not broken
