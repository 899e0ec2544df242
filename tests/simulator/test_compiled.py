import runpy

import numba

SOURCE = """
from numba import int64
from cbm_gym.simulator.compiled import compiled

@compiled(int64)
def doubled(x):
    return 2 * x
"""


def test_compiling_works_where_no_cache_can_be_written(tmp_path, monkeypatch):
    # A file in place of each folder stops even root, whom permissions do not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "installed.py").write_text(SOURCE)
    assert runpy.run_path(str(tmp_path / "installed.py"))["doubled"](21) == 42
    assert sorted(path.name for path in tmp_path.iterdir()) == ["__pycache__", "installed.py"]
