"""An agent's source files: to detect that they have changed, and to send them to a cluster."""

import ast
import functools
import hashlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from cbm_gym.training.agents import installed_agents

_OUR_AGENTS = "cbm_agents"
_MOST_CACHED = 128
_TORCH = ("torch.", "stable_baselines3.", "sb3_contrib.", "cbm_gym.sb3.")


def fingerprint(agent: str) -> str:
    """Of an imported agent's own files. It does not change with comments, docstrings or layout."""
    return _digest(text for _, text in sorted(_sources(agent)[1].items()))


def is_ours(agent: str) -> bool:
    return _module_of(agent).partition(".")[0] == _OUR_AGENTS


def imports_torch(agent: str) -> bool:
    names = (name for text in _sources(agent)[1].values() for name in _imported(text, ()))
    return any(f"{name}.".startswith(_TORCH) for name in names)


def uninstalled_sources(agent: str) -> dict[str, str]:
    """By relative path, the files of an agent that lives in the working folder."""
    root, sources = _sources(agent)
    return sources if root == Path.cwd().resolve() else {}


def source_files(agent: str) -> list[Path]:
    root, sources = _sources(agent)
    return [root / name for name in sources] if root else []


def parse_ahead(path: Path) -> None:
    """Fill the caches, which go by the text, so that each run's `fingerprint` only reads files."""
    text = importlib.util.decode_source(path.read_bytes())
    _imports(text)
    _without_docstrings(text)


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(map(_without_docstrings, texts)).encode()).hexdigest()[:16]


def _module_of(agent: str) -> str:
    module = agent.partition(":")[0] if ":" in agent else installed_agents()[agent].module
    return module.removesuffix(".py")


def _sources(agent: str) -> tuple[Path | None, dict[str, str]]:
    """For an imported agent: its module, and what that imports from its package or folder."""
    start = _module_of(agent)
    file = Path(getattr(sys.modules[start], "__file__", None) or "")
    if file.suffix != ".py":
        return None, {}
    root = file.absolute().parents[start.count(".") + (file.stem == "__init__")].resolve()
    sources: dict[str, str] = {}
    pending = [start]
    while pending:
        parts = pending.pop().split(".")
        nearby = root == Path.cwd().resolve() or parts[0] == start.partition(".")[0]
        if not nearby or parts[0] == "cbm_gym":
            continue
        if parts[:-1]:
            pending.append(".".join(parts[:-1]))
        for path in (Path(*parts, "__init__.py"), Path(*parts[:-1], f"{parts[-1]}.py")):
            if path.as_posix() not in sources and (root / path).is_file():
                text = importlib.util.decode_source((root / path).read_bytes())
                sources[path.as_posix()] = text
                pending += _imported(text, path.parent.parts)
    return root, sources


def _parsed(text: str) -> ast.Module:
    try:
        return ast.parse(text)
    except SyntaxError:  # Imported late, if ever. The run will report it.
        return ast.parse(f"source = {text!r}")


@functools.lru_cache(_MOST_CACHED)
def _imports(text: str) -> list[ast.AST]:
    nodes = ast.walk(_parsed(text))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def _imported(text: str, package: tuple[str, ...]) -> Iterator[str]:
    for node in _imports(text):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, (*base, node.module, alias.name)))


@functools.lru_cache(_MOST_CACHED)
def _without_docstrings(text: str) -> str:
    tree = _parsed(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    return _serialised(tree)


def _serialised(node: object) -> str:
    """Like `ast.dump`, less the empty fields, which differ between versions of Python."""
    if isinstance(node, ast.AST):
        fields = [
            f"{name}={_serialised(v)}" for name, v in ast.iter_fields(node) if v not in (None, [])
        ]
        return f"{type(node).__name__}({','.join(fields)})"
    return f"[{','.join(map(_serialised, node))}]" if isinstance(node, list) else repr(node)
