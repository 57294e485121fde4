import shutil
import subprocess
import sys

from tests.support.commands import ROOT, environment

CALLER = """from twin.callee import value
from twin.jit import is_cached, kernel


@kernel
def answer():
    return value()
"""
CALLEE = "from twin.jit import kernel\n\n\n@kernel\ndef value():\n    return {}\n"
SCRIPT = "from {} import *; print(is_cached(answer), answer())"


def test_the_cache_notices_an_edited_callee_and_a_moved_module_and_is_optional(tmp_path):
    (tmp_path / "twin").mkdir()
    shutil.copy(ROOT / "twin/jit.py", tmp_path / "twin")
    (tmp_path / "twin/__init__.py").touch()
    (tmp_path / "twin/caller.py").write_text(CALLER)

    def run(value, cache, module="twin.caller"):
        (tmp_path / "twin/callee.py").write_text(CALLEE.format(value))
        env = environment(NUMBA_CACHE_DIR=str(cache), XDG_CACHE_HOME=str(cache))
        command = [sys.executable, "-B", "-c", SCRIPT.format(module)]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert run(1, tmp_path / "cache") == ["False", "1"]
    assert run(1, tmp_path / "cache") == ["True", "1"]
    assert run(2, tmp_path / "cache") == ["False", "2"]
    assert run(3, tmp_path / "twin/jit.py/not-a-folder") == ["False", "3"]
    (tmp_path / "twin/moved").mkdir()
    (tmp_path / "twin/caller.py").rename(tmp_path / "twin/moved/caller.py")
    assert run(2, tmp_path / "cache", "twin.moved.caller") == ["False", "2"]
