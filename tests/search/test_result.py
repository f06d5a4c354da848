from dataclasses import replace

from qdqaem import GaussianMixture, select_model


def test_a_result_says_how_it_was_found(blobs):
    for search, strategy in (("auto", "search"), (None, "single run")):
        result = GaussianMixture(3, search=search, random_state=0).fit(blobs).result_
        assert result.strategy == strategy
        assert f"strategy={strategy!r}" in repr(result)
        assert f"Fit from a {strategy}" in result._repr_html_()


def test_the_frame_has_the_history_and_the_page_escapes_text(blobs):
    result = GaussianMixture(3, search=None, random_state=0).fit(blobs).result_
    history = [result.history[0]._replace(diagnostics={"shots": 7}), *result.history[1:]]
    result = replace(result, history=history, flaw="<script>")
    frame = result.to_frame()
    assert list(frame) == ["iteration", "beta", "gamma", "free_energy", "shots"]
    assert frame["free_energy"].tolist() == [step.free_energy for step in history]
    assert frame["shots"].sum() == 7
    assert "&lt;script&gt;" in result._repr_html_()
    assert replace(result, history=[]).to_frame().shape == (0, 4)


def test_a_selection_marks_its_choice(blobs):
    selection = select_model(GaussianMixture(random_state=0), blobs, n_components=[2, 3])
    frame = selection.to_frame()
    assert frame[frame["chosen"]]["bic"].tolist() == [frame["bic"].min()]
    assert "BIC chooses K = 3" in selection._repr_html_()
