import numpy as np
from scipy import stats

from qdqaem.plots.canvas import new_figure
from qdqaem.plots.density import draw_counts, draw_densities


def test_curves_are_scipys_densities():
    tails = np.array([0.7, 4.0, 300.0, 1e9, np.inf])
    weights, means, scales = np.full(5, 0.2), np.arange(5.0), np.linspace(0.1, 3, 5)
    ax = new_figure().add_subplot()
    draw_densities(ax, weights, means, scales, tails, np.arange(5), None)
    for k, line in enumerate(ax.lines[:5]):
        expected = 0.2 * stats.t.pdf(line.get_xdata(), tails[k], means[k], scales[k])
        np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-5)


def test_counts_are_scipys_probabilities():
    rates, ax = np.array([1e-10, 3.0, 5e4]), new_figure().add_subplot()
    draw_counts(ax, np.full(3, 1 / 3), rates)
    for rate, line in zip(rates, ax.lines, strict=False):
        expected = stats.poisson.pmf(line.get_xdata(), rate) / 3
        np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-8, atol=1e-300)
