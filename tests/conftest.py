import atexit
import os
import runpy
import site
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy.linalg import expm

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def isolate():
    """Cut the tests, and the processes that they start, off from other hosts and IBM accounts."""
    guard = Path(__file__).resolve().with_name("offline")
    runpy.run_path(guard / "sitecustomize.py")
    environment = pytest.MonkeyPatch()
    environment.setenv("PYTHONPATH", str(guard), prepend=os.pathsep)
    for name in list(os.environ):
        # A proxy on loopback would lead to other hosts.
        if name.startswith(("QISKIT_IBM_", "IAM_URL")) or name.upper().endswith("_PROXY"):
            environment.delenv(name)
    environment.setenv("no_proxy", "*")

    # Caches and packages stay where they are.
    environment.setenv("XDG_CACHE_HOME", os.getenv("XDG_CACHE_HOME", str(Path.home() / ".cache")))
    environment.setenv("PYTHONUSERBASE", site.getuserbase())
    home = tempfile.TemporaryDirectory(prefix="qdqaem-home-", ignore_cleanup_errors=True)
    atexit.register(home.cleanup)
    for name in ("HOME", "USERPROFILE"):
        environment.setenv(name, home.name)


# Not in a hook, which may run after a conftest.py below has imported IBM's client. The client fixes
# the path of the saved account on import.
isolate()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets beside the checkout. Tests that need it skip without it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not beside the checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def faithful(shared_data):
    return np.loadtxt(shared_data / "benchmarks" / "faithful.csv", delimiter=",", skiprows=1)


@pytest.fixture
def blobs():
    """100 points from each of three unit Gaussians, in that order."""
    centres = np.repeat([[0.0, 0.0], [8.0, 0.0], [0.0, 8.0]], 100, axis=0)
    return centres + np.random.default_rng(0).normal(size=centres.shape)


@pytest.fixture(scope="module", params=["full", "tied", "diag", "spherical"])
def covariance_type(request):
    return request.param


@pytest.fixture(scope="session")
def formula_diagonal():
    """The diagonal of A Aᵀ for one point, with every factor from scipy."""

    def multiply(energies, beta, gamma, mixer, steps, order=2):
        time_step = beta / (2 * steps)
        half = expm(-time_step / 2 * np.diag(energies))
        hop = expm(-time_step * gamma * mixer)
        step = half @ hop @ half if order == 2 else half @ half @ hop
        evolution = np.linalg.matrix_power(step, steps)
        return np.diag(evolution @ evolution.T)

    return multiply


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; returns (status, standard output, standard error)."""
    from qdqaem.cli.main import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return run
