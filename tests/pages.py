"""Running the examples on a page of the docs.

A page's `python` blocks share one namespace, and the `cbm-gym` and `python` lines of its `sh`
blocks run between them, in order. A block whose first line is `# NAME.py`, `# NAME.toml` or
`# NAME.yml` is written to that file. No other block runs: `text` is output, and `console` is too
slow to run here.
"""

import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]
LIBRARIES = ROOT / "docs" / "libraries.md"
BLOCK = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def run_examples(page, cli, heading=None):
    """Run a page, or one section of it, in the current folder. Returns its namespace."""
    shutil.copytree(ROOT / "examples", "examples")
    text, namespace, modules = page.read_text("utf-8"), {"__name__": "__main__"}, []
    section = rf"\n## {re.escape(heading)}\n.*?(?=\n## |\Z)" if heading else ".*"
    try:
        for block in BLOCK.finditer(text, *re.search(section, text, re.DOTALL).span()):
            language, code = block[1], textwrap.dedent(block[2])
            named = re.match(r"# ([\w-]+)\.(py|toml|yml)\n", code)
            if named and language in ("python", "toml", "yaml"):
                Path(f"{named[1]}.{named[2]}").write_text(code, "utf-8")
                modules += [named[1]] if language == "python" else []
            elif language == "python":
                # Padded, so that a traceback points at the page's own line.
                padding = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(padding + code, page, "exec"), namespace)
            elif language == "sh":
                for line in code.replace("\\\n", " ").splitlines():
                    _run_line(line, cli)
    finally:
        for name in modules:  # Another page may use the same name.
            sys.modules.pop(name, None)
    return namespace


def _run_line(line, cli):
    if line.startswith("cbm-gym "):
        outcome = cli(*shlex.split(line, comments=True)[1:])
        assert outcome.code == 0, f"{line}\n{outcome.err}"
    elif line.startswith("python "):
        subprocess.run([sys.executable, *shlex.split(line, comments=True)[1:]], check=True)
