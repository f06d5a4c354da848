import multiprocessing
import os
import subprocess
import sys

import pytest

# In a process of its own, so that Qiskit's thread pool is started with two threads.
SCRIPT = """
import multiprocessing, os
import numpy as np
import qdqaem

X = np.random.default_rng(0).normal(size=(20, 2))

def fits():
    before = dict(os.environ)
    settings = dict(search=None, schedule=[(1, 1)], tol=1, random_state=0)
    backends = qdqaem.RuntimeBackend("fake:manila", steps=1, shots=64, seed=0), "aer", "exact"
    models = [qdqaem.GaussianMixture(3, backend=b, **settings).fit(X) for b in backends]
    return [model.log_likelihood_ for model in models], dict(os.environ) == before

expected, _ = fits()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(fits).get(60) == (expected, True)
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_worker_forked_after_qiskit_aer_and_numba_have_run_gets_the_same_fits():
    environment = os.environ | {"RAYON_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    finished = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, timeout=300
    )
    assert finished.returncode == 0, finished.stderr
