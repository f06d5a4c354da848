from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.primitives import BitArray, DataBin

from qdqaem.measured.counts import Counts, tally_counts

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


def tally_job(result, calibration_bits):
    shape = (*result[0].data.shape, 1)
    return tally_counts(Counts.of(result, ["patch0"]), shape, KEPT, calibration_bits)


@pytest.mark.parametrize("n_bits", [3, 11, 70])
def test_the_histograms_are_qiskits(n_bits):
    bits = np.random.default_rng(0).random((2, 50, n_bits)) < 0.1
    array = BitArray.from_bool_array(bits, order="little")
    counts = Counts.of([SimpleNamespace(data={"a": array})], ["a"])
    own = counts.circuit == 1
    texts = ("".join(map(str, row[::-1])) for row in counts.bits[own])
    assert dict(zip(texts, counts.times[own], strict=True)) == array.get_counts(1)


def test_corrected_counts_are_unbiased_and_their_variance_is_known():
    result = job(np.array([[0.02, 0.15], [0.1, 0.03], [0.05, 0.2]]))
    raw, corrected = tally_job(result[:1], None), tally_job(result, [0, 1, 2])
    assert np.abs(raw.counts.mean(axis=0) / 2000 - TRUTH[KEPT]).max() > 0.01
    assert_allclose(corrected.counts.mean(axis=0) / 2000, TRUTH[KEPT], atol=0.002)
    multinomial = corrected.variances.mean(axis=0) - 2000 * TRUTH[KEPT] ** 2
    assert_allclose(corrected.counts.var(axis=0), multinomial, rtol=0.2)
    assert_allclose(corrected.kept, raw.counts.sum(axis=1))


def test_a_patch_with_a_dead_qubit_gives_no_shots():
    result = job(np.array([[0.0, 0.0], [0.0, 1.0], [0.0, 0.0]]), 2, 100, 100)
    tally = tally_job(result, [0, 1, 2])
    assert not tally.shots.any()
    assert not tally.counts.any()
