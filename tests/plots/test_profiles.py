import io

import numpy as np
import pandas as pd

import qdqaem
from qdqaem.plots import plot_profiles
from qdqaem.plots.canvas import new_figure


def test_each_level_that_was_seen_has_a_row_under_its_name():
    X = pd.DataFrame({"$a^$": [0, 1, 1, 1], "b": [0, 0, 2, 2]})
    model = qdqaem.Mixture(family="categorical").fit(X)
    model.categories_ = [["no", "yes"], ["p", "q", "r"]]
    ax = plot_profiles(model, ax=new_figure().add_subplot())
    ax.figure.savefig(io.BytesIO())
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["$a^$ = no", "$a^$ = yes", "b = p", "b = r"]
    np.testing.assert_allclose(ax.images[0].get_array().ravel(), [0.25, 0.75, 0.5, 0.5])
