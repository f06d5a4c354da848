import pytest
from matplotlib.patches import Rectangle

from qdqaem import EStepCircuit
from qdqaem.plots.circuit import circuit_figure


@pytest.mark.parametrize(("size", "steps"), [(2, 1), (3, 2), (7, 1)])
def test_every_label_fits_its_gate_and_the_figure(size, steps):
    figure = circuit_figure(EStepCircuit(size, steps, ancillas="reuse").circuit)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    boxes = [patch.get_window_extent() for patch in ax.patches if isinstance(patch, Rectangle)]
    labelled = 0
    for label in (text.get_window_extent() for text in ax.texts):
        assert figure.bbox.x0 <= label.x0 <= label.x1 <= figure.bbox.x1
        for box in boxes:
            if box.contains(*label.get_points().mean(axis=0)):
                labelled += 1
                assert box.x0 <= label.x0 <= label.x1 <= box.x1
    assert labelled >= 4
