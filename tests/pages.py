"""Running the examples on a page of the docs, and comparing what they print with the page.

A page's `python` blocks share one namespace, and the `cbm-gym` and `python` lines of its `sh`
blocks run between them, in order. A block whose first line is `# NAME.py`, `# NAME.toml` or
`# NAME.yml` is written to that file. A `console` block is for commands that are too slow to run
here, so it runs only if the page shows its output.

A `text` block straight after an example, with no prose between them, is the example's standard
output. Any run of white space matches any other, and `...` matches whatever the page leaves out.
"""

import contextlib
import io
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
FILE_NAME = re.compile(r"# ([\w-]+)\.(py|toml|yml)\n")


def run_examples(page, cli, heading=None):
    """Run a page, or one section of it, in the current folder. Returns its namespace."""
    shutil.copytree(ROOT / "examples", "examples")
    text = page.read_text("utf-8")
    namespace = {"__name__": "__main__"}
    modules = []
    section = rf"\n## {re.escape(heading)}\n.*?(?=\n## |\Z)" if heading else ".*"
    mismatches = []
    try:
        for block in BLOCK.finditer(text, *re.search(section, text, re.DOTALL).span()):
            language = block[1]
            code = textwrap.dedent(block[2])
            line = text.count("\n", 0, block.start(2))
            shown = _shown_output(text, block)
            named = FILE_NAME.match(code)
            if named and language in ("python", "toml", "yaml"):
                Path(f"{named[1]}.{named[2]}").write_text(code, "utf-8")
                modules += [named[1]] if language == "python" else []
                continue
            if language == "python":
                # Padded, so that a traceback points at the page's own line.
                printed = run_python(compile("\n" * line + code, page, "exec"), namespace)
            elif language == "sh" or (language == "console" and shown is not None):
                commands = code.replace("\\\n", " ").splitlines()
                printed = "".join(_run_command(command, cli) for command in commands)
            else:
                continue
            if shown is not None and not matches(shown, printed):
                mismatches.append(f"{page.name}:{line} shows\n{shown}\nbut prints\n{printed}")
    finally:
        for name in modules:  # Another page may use the same name.
            sys.modules.pop(name, None)
    assert not mismatches, "\n".join(mismatches)
    return namespace


def matches(shown, printed):
    """Whether the two agree apart from spacing, where three dots stand for any text."""
    # A line of dots alone may stand for no lines at all.
    shown = re.sub(r"\s*^ *\.\.\.$\s*", "...", shown, flags=re.MULTILINE)
    # doctest takes the first three of four dots, so a full stop before them would be misread.
    pieces = re.split(r"\.{3}(?!\.)", " ".join(shown.split()))
    return bool(re.fullmatch(".*".join(map(re.escape, pieces)), " ".join(printed.split())))


def _shown_output(text, block):
    following = BLOCK.search(text, block.end())
    if following and following[1] == "text" and not text[block.end() : following.start()].strip():
        return following[2]
    return None


def run_python(code, namespace):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, namespace)
    return printed.getvalue()


def _run_command(command, cli):
    if not command.startswith(("cbm-gym ", "python ")):
        return ""
    program, *arguments = shlex.split(command, comments=True)
    if program == "python":
        run = [sys.executable, *arguments]
        return subprocess.run(run, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    outcome = cli(*arguments)
    assert outcome.code == 0, f"{command}\n{outcome.err}"
    return outcome.out
