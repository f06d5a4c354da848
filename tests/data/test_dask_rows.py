"""Fits on a real cluster, whose workers are separate processes."""

import os
import threading

import numpy as np
import pandas as pd
import psutil
import pytest

import qdqaem
from qdqaem import GaussianMixture, InputError
from qdqaem.data import dask_rows
from qdqaem.estimators.base import task_and_start
from qdqaem.out_of_core import WORKER_CONFIG

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

SHORT = {"search": None, "schedule": [(1.0, 1.2), (0.9, 0.5)], "tol": 1e-6, "random_state": 0}


def local_cluster(n_workers, **options):
    return distributed.Client(
        n_workers=n_workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **options,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


@pytest.fixture(scope="module")
def table():
    """More rows than a start is drawn from."""
    rng = np.random.default_rng(0)
    return rng.normal(size=(30_000, 2)) + 4 * rng.integers(3, size=(30_000, 1))


def assert_same_fit(spread, local):
    assert spread.n_iter_ == local.n_iter_
    assert spread.log_likelihood_ == pytest.approx(local.log_likelihood_, rel=1e-11)
    for name in ("weights_", "means_", "covariances_"):
        np.testing.assert_allclose(getattr(spread, name), getattr(local, name), rtol=0, atol=1e-8)


def test_the_fit_is_that_in_memory(client, table):
    X = da.from_array(table, (1500, -1))
    spread, local = GaussianMixture(3, **SHORT).fit(X), GaussianMixture(3, **SHORT).fit(table)
    assert_same_fit(spread, local)
    np.testing.assert_array_equal(spread.predict(X).compute(), local.predict(table))


@pytest.mark.parametrize("settings", [{"n_init": 6}, {"search": "auto", "effort": 0.05}])
def test_whole_runs_are_made_on_the_workers(client, blobs, tmp_path, settings):
    class Witness:
        """Leaves a file that names the process and the number of rows of each quantum step."""

        blockwise = True

        def weights(self, energies, *, gamma, **step):
            if gamma:
                (tmp_path / f"{os.getpid()} {len(energies)}").touch()
            return qdqaem.ExactBackend().weights(energies, gamma=gamma, **step)

    spread = GaussianMixture(3, backend=Witness(), **(SHORT | settings))
    spread.fit(da.from_array(blobs, (100, -1)))
    assert_same_fit(spread, GaussianMixture(3, **(SHORT | settings)).fit(blobs))
    # The search makes its first run itself, so that Ctrl-C always finds a fit.
    seen = {path.name for path in tmp_path.iterdir()} - {f"{os.getpid()} 300"}
    assert seen
    assert seen <= {f"{pid} 300" for pid in client.run(os.getpid).values()}


def test_aer_runs_where_the_rows_are(client, blobs, monkeypatch):
    X = blobs[::6]
    local, spread = (GaussianMixture(3, backend=qdqaem.AerCircuitBackend(2), **SHORT) for _ in "ab")
    local.fit(X)
    monkeypatch.setattr(
        "qdqaem.devices.statevector.kept_probabilities", None
    )  # Only in this process.
    assert_same_fit(spread.fit(da.from_array(X, ((40, 7, 3), 2))), local)
    assert spread.history_[0].diagnostics == pytest.approx(local.history_[0].diagnostics)


def test_shots_differ_by_partition_and_iteration_but_not_by_fit(client, blobs):
    def sweeps(copies):
        X = da.from_array(np.tile(blobs[::15], (copies, 1)), (20, -1))
        model = GaussianMixture(2, backend=qdqaem.AerCircuitBackend(1, 200, seed=5), **SHORT)
        problem = task_and_start(model, X)[0].problem
        start = problem.family.initial(2)
        return [problem.sweep(start, 1.0, 1.0).log_partition / copies for _ in range(2)]

    once, twice = sweeps(1), sweeps(2)
    assert twice == sweeps(2)
    assert twice[0] != pytest.approx(twice[1], rel=1e-6)
    # The first partition has the same seed in both, so equal shots in the second would not show.
    assert twice[0] != pytest.approx(once[0], rel=1e-6)
    assert twice[0] == pytest.approx(once[0], rel=0.05)


def test_a_backend_with_state_is_never_copied(client, blobs, monkeypatch):
    class Metered:
        def __init__(self):
            self.calls, self.unpicklable = [], threading.Lock()

        def weights(self, energies, **step):
            self.calls.append(len(energies))
            return qdqaem.ExactBackend().weights(energies, **step)

    X, model = da.from_array(blobs, (100, -1)), GaussianMixture(3, backend=Metered(), **SHORT)
    assert_same_fit(model.fit(X), GaussianMixture(3, **SHORT).fit(blobs))
    assert model.backend.calls == [300] * (model.n_iter_ + 1)
    assert model.predict(X).compute().shape == (300,)
    monkeypatch.setattr(dask_rows, "_GATHERED_CELLS", 599)
    with pytest.raises(InputError, match="is not copied to Dask workers"):
        model.fit(X)


def test_a_worker_killed_mid_fit_changes_nothing(client, table):
    X, killed = da.from_array(table, (5000, -1)), []

    def kill_the_fullest_worker(step):
        if step.iteration == 1:
            held = client.has_what()
            worker = max(held, key=lambda address: len(held[address]))
            assert held[worker]
            killed.append(client.run(os.getpid)[worker])
            psutil.Process(killed[0]).kill()

    calm = GaussianMixture(3, **SHORT).fit(X)
    shaken = GaussianMixture(3, callback=kill_the_fullest_worker, **SHORT).fit(X)
    assert killed[0] not in client.run(os.getpid).values()
    assert shaken.lower_bounds_ == calm.lower_bounds_
    np.testing.assert_array_equal(shaken.covariances_, calm.covariances_)


def test_a_parquet_set_larger_than_the_workers_memory(tmp_path):
    limit, copies, rng = 550e6, 44, np.random.default_rng(0)
    values = rng.normal(size=(400_000, 4)) + 5 * rng.integers(2, size=(400_000, 1))
    first = tmp_path / "0.parquet"
    pd.DataFrame(values, columns=list("abcd")).to_parquet(
        first, compression=None, use_dictionary=False
    )
    for copy in range(1, copies):
        os.link(first, tmp_path / f"{copy}.parquet")
    assert copies * values.nbytes > limit
    start = {"weights_init": [0.5, 0.5], "means_init": [[1] * 4, [3] * 4]}
    start |= {"covariances_init": [np.eye(4)] * 2, "algorithm": "em", "tol": 1e3}
    # A worker short of memory is to be killed, which fails the test, not paused, which hangs it.
    unpaused = dask.config.set(WORKER_CONFIG | {"distributed.worker.memory.pause": False})
    with unpaused, local_cluster(1, memory_limit=limit) as client:
        worker = client.run(os.getpid)
        spread = GaussianMixture(2, **start).fit(dd.read_parquet(tmp_path))
        assert client.run(os.getpid) == worker, "a worker over its limit is replaced"
    assert_same_fit(spread, GaussianMixture(2, **start).fit(values, sample_weight=copies))


def test_workers_without_a_memory_limit_keep_the_table():
    settings = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with distributed.Client(memory_limit=None, dashboard_address=None, **settings) as client:
        rows = dask_rows.DaskRows(da.ones((100, 2), chunks=50), keep=True)
        assert len(client.futures_of(rows._arrays[0])) == rows.n_partitions
