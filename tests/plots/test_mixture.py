import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import qdqaem
from qdqaem.plots import plot_mixture
from qdqaem.plots.canvas import new_figure


def drawn(X, k=3, covariance_type="full", **options):
    model = qdqaem.GaussianMixture(k, covariance_type=covariance_type, search=None, random_state=0)
    ax = new_figure().add_subplot()
    assert plot_mixture(model.fit(X), X, ax=ax, **options) is ax
    return ax


@pytest.mark.parametrize("n_columns", [2, 5])
@pytest.mark.filterwarnings("ignore:collinear")
def test_the_ellipses_hold_95_percent_of_the_points(covariance_type, n_columns):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, n_columns)) + 20 * rng.normal(size=(3, n_columns)).repeat(1000, 0)
    if covariance_type in ("full", "tied"):
        X = X @ rng.normal(size=(n_columns, n_columns))
    if covariance_type != "spherical":
        X[:, 0] *= 1e9
    ax = drawn(X, covariance_type=covariance_type)
    points = ax.collections[0].get_offsets()
    inside = [Path(line.get_xydata()).contains_points(points).sum() for line in ax.lines]
    assert inside == pytest.approx([950] * 3, abs=25)


def test_the_projection_starts_with_fishers_discriminant():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], 200)
    X = (rng.normal(size=(400, 4)) + 12 * np.outer(labels, [1, 0, 0, 0])) @ rng.normal(size=(4, 4))
    points = drawn(X, 2, "tied").collections[0].get_offsets()
    expected = LinearDiscriminantAnalysis().fit_transform(X, labels)[:, 0]
    ratio = np.sort(np.abs(points[:, 0])) / np.sort(np.abs(expected))
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-4)
    assert np.corrcoef(points.T)[0, 1] == pytest.approx(0, abs=1e-9)


def test_one_column_is_a_density_over_a_weighted_histogram(blobs):
    ax = drawn(blobs, columns=[1], sample_weight=blobs[:, 1] < 4)
    grid, density = ax.lines[-1].get_data()
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-3)
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)
    assert edges[-1] < 5


def test_counts_are_drawn_with_their_probabilities():
    X = np.random.default_rng(0).poisson([2, 20], size=(100, 2)).reshape(-1, 1)
    model = qdqaem.Mixture(2, family="poisson", search=None, random_state=0).fit(X)
    grid, chances = plot_mixture(model, X, ax=new_figure().add_subplot()).lines[-1].get_data()
    np.testing.assert_allclose(chances, np.exp(model.score_samples(grid[:, None])))


@pytest.mark.parametrize("n_columns", [1, 2, 3])
def test_names_are_not_mathematics(blobs, n_columns):
    X = pd.DataFrame(np.column_stack([blobs, blobs[::-1, 0]]), columns=["$a^$", "$\\b$", "$_$"])
    ax = drawn(X.iloc[:, :n_columns])
    ax.figure.savefig(io.BytesIO())
    assert "$" in ax.get_xlabel()


def test_rows_with_a_gap_are_marked(blobs):
    blobs[:7, 0] = np.nan
    assert [len(points.get_offsets()) for points in drawn(blobs).collections] == [293, 7]


def test_refusals(blobs):
    with pytest.raises(qdqaem.InputError, match="indices below 2"):
        drawn(blobs, columns=["z"])
    with pytest.raises(qdqaem.InputError, match="plot_profiles"):
        plot_mixture(qdqaem.Mixture().fit(blobs > 1), blobs > 1)
