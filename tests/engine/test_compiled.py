import runpy
import types

import numba
import pytest

from cbm_gym.engine import compiled

SOURCE = """
from numba import int64
from cbm_gym.engine.compiled import compiled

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


def doubled_by(folder):
    return runpy.run_path(str(folder / "installed.py"), run_name=__name__)["doubled"]


@pytest.fixture
def cached(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiled._ANNOUNCER, "said", False)
    (tmp_path / "installed.py").write_text(SOURCE)
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [b"", b"\0" * 99])
def test_a_damaged_cache_is_rebuilt(cached, capsys, suffix, damage):
    doubled = doubled_by(cached)
    assert capsys.readouterr().err == ""  # Nothing is compiled before it is called.
    assert doubled(1) == 2 and "Compiling" in capsys.readouterr().err
    [file] = cached.rglob(f"*.{suffix}")
    file.write_bytes(damage)
    assert doubled_by(cached)(21) == 42
    compiled._ANNOUNCER.said = False
    assert doubled_by(cached)(4) == 8 and capsys.readouterr().err == ""


def test_a_full_cache_is_bypassed(cached, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert doubled_by(cached)(21) == 42


def test_numbas_switch_for_debugging_is_left_to_the_users_own_code(cached, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert doubled_by(cached)(2**62) == -(2**63)  # Python's integers would not wrap round.
    assert numba.njit(doubled_by) is doubled_by


def test_numba_honours_the_undocumented_options():
    def summed(array):
        return array[0] + array[1:][0]

    def code(decorator):
        function = decorator(summed)
        function.compile((numba.float64[::1],))
        return function.inspect_llvm(function.signatures[0])

    stock = code(numba.njit)
    ours = code(compiled.inlined)
    for name in ("NRT_", "cpython", "cfunc."):
        assert name in stock and name not in ours


def test_a_nested_function_has_no_machine_code_but_that_in_its_caller():
    def tripled(number):
        return 3 * number

    def has_code(decorator):
        inner = decorator(tripled)
        assert numba.njit(lambda number: inner(number) + 1)(2) == 7
        return "\tret" in inner.inspect_asm(inner.signatures[0])

    assert has_code(compiled.inlined) and not has_code(compiled.nested)


def test_after_the_first_call_no_python_code_stands_before_the_machine_code(cached):
    doubled = doubled_by(cached)
    doubled(1)
    assert isinstance(doubled.func, types.BuiltinFunctionType)
