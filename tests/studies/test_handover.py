import numpy as np
import pytest

from qdqaem import AerCircuitBackend, GaussianMixture
from qdqaem.reports.fit_tables import handover_listings
from qdqaem.studies.handover import check_handover


@pytest.mark.parametrize(("run", "gammas"), [("exact", (1.2, 0.6)), ("classical", (0.0, 0.0))])
def test_the_other_runs_are_the_fits_first_iterations_from_its_start(blobs, run, gammas):
    X, betas, steps = blobs[::5], (0.5, 0.8), []
    schedule = list(zip(betas, (1.2, 0.6), strict=True))
    model = GaussianMixture(3, backend=AerCircuitBackend(1), schedule=schedule, random_state=0)
    check = check_handover(model.fit(X), X)
    start = {f"{n}_init": model.result_.start[n] for n in ("weights", "means", "covariances")}
    schedule = list(zip(betas, gammas, strict=True))
    GaussianMixture(3, schedule=schedule, callback=steps.append, **start).fit(X)
    assert check.iteration == 2
    for name, values in steps[1].parameters.items():
        np.testing.assert_allclose(getattr(check, run)[name], values, rtol=0, atol=1e-10)
    assert np.abs(getattr(check, run)["means"] - check.circuits["means"]).max() > 1e-7


def test_a_fit_without_circuits_has_no_hand_over(blobs):
    assert check_handover(GaussianMixture(3, search=None, random_state=0).fit(blobs), blobs) is None


@pytest.mark.filterwarnings("ignore::qdqaem.FitWarning")
def test_a_single_iteration_is_told_in_the_singular(blobs):
    model = GaussianMixture(2, backend="aer", schedule=[(1.0, 1.0)], random_state=0).fit(blobs[:20])
    title = handover_listings(model, check_handover(model, blobs[:20]), 10)[0].title
    assert "after 1 iteration from" in title
