import ast
import subprocess
import sys
from pathlib import Path

import cbm_gym

LIBRARY = Path(cbm_gym.__file__).parent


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


def test_only_sb3_and_the_asking_of_networks_import_torch():
    assert importers_of("torch", "stable_baselines3", "sb3_contrib") == {"sb3", "policies"}


def test_importing_the_library_loads_nothing_heavy(tmp_path):
    loaded = loaded_after("import cbm_gym", tmp_path)
    assert "gymnasium" in loaded
    assert not loaded & {"numba", "torch", "scipy", "matplotlib", "cbm_agents"}


def test_a_saved_policy_is_scored_without_torch(tmp_path):
    run = Path(__file__).parent / "samples" / "runs" / "memoryless"
    code = f"import cbm_gym; cbm_gym.score(cbm_gym.load_policy({str(run)!r}), 'sharp')"
    assert "torch" not in loaded_after(code, tmp_path)
