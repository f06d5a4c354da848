import qdqaem
from qdqaem.estimators.selection import Selection
from qdqaem.plots import plot_selection
from qdqaem.plots.canvas import new_figure


def test_the_choice_is_circled_and_a_collapsed_fit_does_not_set_the_scale():
    rows = [
        {"n_components": k, "covariance_type": "full", "bic": bic, "sound": bic > 0}
        for k, bic in [(1, 50.0), (2, 40.0), (3, -9000.0)]
    ]
    selection = Selection(qdqaem.GaussianMixture(2), "bic", rows)
    ax = plot_selection(selection, ax=new_figure().add_subplot())
    assert {line.get_label(): line.get_xydata().tolist() for line in ax.lines} == {
        "full": [[1, 50], [2, 40]],
        "chosen": [[2, 40]],
        "degenerate": [[3, -9000]],
    }
    assert ax.get_ylim()[0] > 30
