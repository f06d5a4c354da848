import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from qdqaem import GaussianMixture
from qdqaem.parallel import ordered_map, thread_count, thread_limit


def test_work_overlaps_comes_back_in_order_and_does_not_nest():
    both_running = threading.Barrier(2, timeout=60)

    def work(item):
        both_running.wait()
        return item, thread_count()

    with thread_limit(2):
        assert list(ordered_map(work, range(6))) == [(item, 1) for item in range(6)]


def test_a_limit_overrides_the_environment_for_a_while(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    with thread_limit(3), thread_limit(None):
        assert thread_count() == 3
    assert thread_count() == 5


def blas_threads():
    # Aer brings a BLAS that is built without threads.
    pools = [info for info in threadpool_info() if info.get("threading_layer") != "disabled"]
    return {info["num_threads"] for info in pools if info["user_api"] == "blas"}


@pytest.fixture
def three_blas_threads(blobs):
    """Set from a thread that ends, since newer threadpoolctl lets only the setter change it."""
    GaussianMixture(3).fit(blobs)
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(threadpool_limits, 3, "blas").result()
    yield
    with limit:
        pass


@contextmanager
def paused_fit(X):
    """A fit that is under way in another thread until the block ends."""
    begun, go_on = threading.Event(), threading.Event()
    model = GaussianMixture(3, search=None, callback=lambda _: (begun.set(), go_on.wait(60)))
    with ThreadPoolExecutor(1) as pool:
        fit = pool.submit(model.fit, X)
        assert begun.wait(60)
        try:
            yield
        finally:
            go_on.set()
        fit.result()


@pytest.mark.usefixtures("three_blas_threads")
def test_the_last_of_overlapping_fits_restores_blas(blobs):
    first = paused_fit(blobs)
    first.__enter__()
    with paused_fit(blobs):
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
    assert blas_threads() == {3}


@pytest.mark.usefixtures("three_blas_threads")
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_child_that_is_forked_during_a_fit_fits_and_gets_blas_back(blobs):
    expected = GaussianMixture(3, random_state=0).fit(blobs).log_likelihood_

    def child():
        assert GaussianMixture(3, random_state=0).fit(blobs).log_likelihood_ == expected
        assert blas_threads() == {3}

    with paused_fit(blobs):
        process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        process.start()
        process.join(60)
    assert process.exitcode == 0
