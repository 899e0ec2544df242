import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import cbm_gym

LIBRARY = Path(cbm_gym.__file__).parent
PUBLIC = [f"cbm_gym{name}" for name in ("", ".paper", ".sb3", ".wrappers", ".wrappers.vector")]


def importers_of(*packages):
    found = set()
    for path in LIBRARY.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            if any(name.split(".")[0] in packages for name in names):
                found.add(path.relative_to(LIBRARY).parts[0])
    return found


def loaded_after(code, folder):
    code += "; import sys; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_the_library_never_imports_the_agents():
    assert importers_of("cbm_agents") == set()


def test_only_sb3_and_the_adapters_import_torch():
    assert importers_of("torch", "stable_baselines3", "sb3_contrib") == {"sb3", "scoring"}


def test_importing_the_library_loads_nothing_heavy(tmp_path):
    loaded = loaded_after("import cbm_gym", tmp_path)
    assert "gymnasium" in loaded
    assert not loaded & {"numba", "torch", "scipy", "matplotlib", "cbm_agents"}


def test_the_solve_command_loads_nothing_heavy(tmp_path):
    code = "from cbm_gym.cli import app; app(['solve', 'paper'], standalone_mode=False)"
    loaded = loaded_after(code, tmp_path)
    assert "cbm_gym.problems.component.solution" in loaded
    assert not loaded & {"numba", "torch", "scipy", "matplotlib"}


def test_a_saved_policy_is_scored_without_torch(tmp_path):
    run = Path(__file__).parent / "samples" / "runs" / "memoryless"
    code = f"import cbm_gym; cbm_gym.score(cbm_gym.load_policy({str(run)!r}), 'sharp')"
    assert "torch" not in loaded_after(code, tmp_path)


def internal_imports(path):
    """What a file takes from the library that is in no `__all__` of a public module."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (
                a.name for a in node.names if a.name.startswith("cbm_gym.") and a.name not in PUBLIC
            )
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("cbm_gym"):
            offered = import_module(node.module).__all__ if node.module in PUBLIC else []
            names = (f"{node.module}.{a.name}" for a in node.names if a.name not in offered)
            yield from (name for name in names if name not in PUBLIC)


def test_agents_experiments_and_examples_import_public_names_only():
    root = Path(__file__).parents[1]
    scripts = [
        path for top in ("agents", "experiments", "examples") for path in (root / top).rglob("*.py")
    ]
    # Timing may reach inside.
    others = [path for path in scripts if path.name != "speed.py" and path.parent.name != "timings"]
    found = {path.name: list(internal_imports(path)) for path in others}
    assert list(internal_imports(root / "experiments" / "speed.py"))
    assert {name: imports for name, imports in found.items() if imports} == {}
