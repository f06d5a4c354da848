import qdqaem
from qdqaem.plots import plot_trace
from qdqaem.plots.canvas import new_figure


def test_the_trace_shows_g_and_what_was_annealed(blobs):
    model = qdqaem.GaussianMixture(3, schedule=[(1, 0.5), (1, 0.25)], search=None, random_state=0)
    ax = plot_trace(model.fit(blobs), ax=new_figure().add_subplot())
    assert list(ax.lines[0].get_ydata()) == [step.free_energy for step in model.history_]
    (gamma,) = ax.figure.axes[1].lines
    assert list(gamma.get_ydata()[:3]) == [0.5, 0.25, 0]
