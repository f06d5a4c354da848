from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose
from qiskit.primitives import BitArray, DataBin

from qdqaem.execution.readout import tally_job

KEPT = np.array([0, 1, 3])
TRUTH = np.array([0.3, 0.1, 0.05, 0.02, 0.2, 0.03, 0.1, 0.2])


def job(flips, circuits=400, shots=2000, calibration_shots=400_000):
    """Two register bits and a flag, each misread with its own chances for 0 and for 1."""
    rng = np.random.default_rng(0)

    def read(values):
        bits = (values[..., None] >> np.arange(3)) & 1 == 1
        bits ^= rng.random(bits.shape) < np.where(bits, flips[:, 1], flips[:, 0])
        array = BitArray.from_bool_array(bits, order="little")
        return SimpleNamespace(data=DataBin(patch0=array, shape=array.shape))

    references = [read(np.full(calibration_shots, value)) for value in (0, 7)]
    return [read(rng.choice(8, (circuits, shots), p=TRUTH)), *references]


def test_corrected_counts_are_unbiased_and_their_variance_is_known():
    result = job(np.array([[0.02, 0.15], [0.1, 0.03], [0.05, 0.2]]))
    raw, corrected = tally_job(result[:1], 1, KEPT, None), tally_job(result, 1, KEPT, [0, 1, 2])
    assert np.abs(raw.counts.mean(axis=0) / 2000 - TRUTH[KEPT]).max() > 0.01
    assert_allclose(corrected.counts.mean(axis=0) / 2000, TRUTH[KEPT], atol=0.002)
    multinomial = corrected.variances.mean(axis=0) - 2000 * TRUTH[KEPT] ** 2
    assert_allclose(corrected.counts.var(axis=0), multinomial, rtol=0.2)
    assert_allclose(corrected.kept, raw.counts.sum(axis=1))


def test_a_patch_with_a_dead_qubit_gives_no_shots():
    result = job(np.array([[0.0, 0.0], [0.0, 1.0], [0.0, 0.0]]), 2, 100, 100)
    tally = tally_job(result, 1, KEPT, [0, 1, 2])
    assert not tally.shots.any()
    assert not tally.counts.any()
