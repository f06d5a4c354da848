import threading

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
