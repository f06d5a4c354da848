import time

import numpy as np
import pytest

from qdqaem import ExactBackend, GaussianMixture, InputError
from qdqaem.search.time_limit import Clock


def test_a_limit_that_no_iteration_could_keep_is_refused():
    X = np.random.default_rng(0).normal(size=(40, 5000))
    with pytest.raises(InputError, match=r"5,000 columns.*diagonal covariances") as refused:
        GaussianMixture(3, time_limit=1).fit(X)
    assert refused.value.argument == "time_limit"
    GaussianMixture(1, covariance_type="diag", time_limit=1).fit(X)


def test_annealing_that_would_overrun_is_left_out():
    class SlowMixer(ExactBackend):
        def weights(self, energies, *, gamma, **step):
            assert gamma == 0 or len(energies) < 100
            time.sleep(0.1 * (gamma > 0))
            return super().weights(energies, gamma=gamma, **step)

    X = np.random.default_rng(0).normal(np.repeat(np.arange(12) * 20, 200))[:, None]
    model = GaussianMixture(12, backend=SlowMixer(), effort=0.01, time_limit=100, random_state=0)
    assert model.fit(X).result_.stop_reason == "time_limit"
    assert all(step.gamma == 0 for step in model.history_)


def test_a_paused_search_loses_no_time(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(time, "time", lambda: now[0])
    clock = Clock(10, began=99.0)
    with clock.running():
        now[0] += 3
    now[0] += 50
    with clock.running():
        assert clock.deadline - now[0] == 6
