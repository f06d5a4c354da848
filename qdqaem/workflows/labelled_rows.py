"""A table's rows with what a model says of them."""

import logging
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qdqaem.estimators.description import describe, model_input
from qdqaem.estimators.frames import rounded

if TYPE_CHECKING:
    from qdqaem.arrays import Array
    from qdqaem.estimators.base import BaseMixture

logger = logging.getLogger(__name__)


def imputed_columns(model: "BaseMixture", values: "Array") -> list[np.ndarray]:
    """Each of the D columns with its missing cells filled in. Categories are named."""
    filled = model.impute(model_input(model, values))
    if hasattr(model, "kinds_"):  # As the frame that Python gives for this family.
        filled = rounded(filled, np.isnan(values), getattr(model, "_whole_ranges", None))
    columns = list(filled.T)
    categories = getattr(model, "categories_", None) or [None] * len(columns)
    return [
        cells if names is None else np.array(names, dtype=object)[cells.astype(np.intp)]
        for names, cells in zip(categories, columns, strict=True)
    ]


def labelled_rows(
    model: "BaseMixture", values: "Array", source: pd.DataFrame, names: list[str], *, impute: bool
) -> pd.DataFrame:
    """All of the file's columns, then each row's label, probabilities and log-likelihood.

    Args:
        model: A fitted mixture.
        values: (N, D), the model's columns.
        source: The file's columns for the same rows.
        names: What the file calls the model's columns.
        impute: Whether to add those columns again, with their missing cells filled in.
    """
    X = model_input(model, values)
    probabilities = model.predict_proba(X)
    labels = describe(model).labels
    states = zip(("noise" if k < 0 else k for k in labels), probabilities.T, strict=True)
    added = {
        "label": labels[probabilities.argmax(axis=1)],
        **{f"probability_{k}": column for k, column in states},
        "log_likelihood": model.score_samples(X),
    }
    if impute:
        filled = zip(names, imputed_columns(model, values), strict=True)
        added |= {f"imputed_{name}": column for name, column in filled}
    prefix = ""
    while any(prefix + name in source.columns for name in added):
        prefix += "qdqaem_"
    if prefix:
        logger.info("the file has a column named like a result, so results start with %s", prefix)
    results = pd.DataFrame(added, index=source.index, copy=False)
    return pd.concat([source, results.add_prefix(prefix)], axis=1)
