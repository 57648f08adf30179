import subprocess
import sys

CALLER = """
from corestream.coresets.kernels.compiled import kernel
{}

@kernel
def answer():
    return {}
"""
CALLEE = """
from corestream.coresets.kernels.compiled import inlined

NUMBER = {}

@inlined
def value():
    return NUMBER
"""
IMPORTS = [
    ("from .callee import value", "value()"),
    ("from . import callee", "callee.value()"),
    ("import loops.callee", "loops.callee.value()"),
    ("if True: from loops.callee import NUMBER", "NUMBER"),
]
PROGRAM = f"""
from importlib import import_module
answers = [import_module(f"loops.caller{{n}}").answer for n in range({len(IMPORTS)})]
print({{(answer(), len(answer.stats.cache_hits)) for answer in answers}})
"""


def test_a_kernel_is_compiled_again_only_when_code_in_it_has_changed(tmp_path):
    def answers_and_hits(value):
        (tmp_path / "loops/callee.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    (tmp_path / "loops").mkdir()
    for number, lines in enumerate(IMPORTS):
        (tmp_path / f"loops/caller{number}.py").write_text(CALLER.format(*lines))
    assert [answers_and_hits(value) for value in (1, 1, 2)] == ["{(1, 0)}", "{(1, 1)}", "{(2, 0)}"]
