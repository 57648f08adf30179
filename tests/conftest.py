"""Settings that every test needs, and SEED_SHIFT, which gives every seed another draw."""

import os

# Google's clients would otherwise probe the network for credentials when Beam imports them.
os.environ["NO_GCE_CHECK"] = "true"

# With a process on each core, BLAS's waiting threads would only take their time.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

SEED_SHIFT = int(os.environ.get("SEED_SHIFT") or 0)


def shift_seeds(shift):
    """Mixes `shift` into every seed that NumPy is given in this process, by test or product."""
    import numpy as np  # only now, since BLAS reads the settings above when it is loaded

    class ShiftedSequence(np.random.SeedSequence):
        def __init__(self, entropy=None, *, spawn_key=(), **options):
            super().__init__(entropy, spawn_key=(shift, *spawn_key), **options)

    default_rng = np.random.default_rng

    def shifted_rng(seed=None):
        is_numbers = isinstance(seed, int | np.integer | list | tuple | np.ndarray)
        return default_rng(ShiftedSequence(seed) if is_numbers else seed)

    np.random.SeedSequence, np.random.default_rng = ShiftedSequence, shifted_rng


if SEED_SHIFT:
    shift_seeds(SEED_SHIFT)


def pytest_report_header():
    return f"seeds shifted by {SEED_SHIFT}" if SEED_SHIFT else None
