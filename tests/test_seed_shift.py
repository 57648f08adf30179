"""SEED_SHIFT changes what both of NumPy's ways of seeding draw, the same way each time."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import conftest
import numpy as np
print(np.random.default_rng(0).random(), np.random.default_rng([0, 1]).random())
print(np.random.SeedSequence(0).generate_state(1)[0])
"""


def draws(shift):
    environment = os.environ | {"SEED_SHIFT": str(shift)}
    command = [sys.executable, "-c", SCRIPT]
    return subprocess.check_output(command, cwd=Path(__file__).parent, env=environment).split()


def test_each_shift_has_its_own_draws():
    unshifted, first, second = draws(0), draws(1), draws(2)
    assert len({*unshifted, *first, *second}) == 9
    assert draws(1) == first
