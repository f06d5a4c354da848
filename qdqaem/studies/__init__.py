"""Backend comparison, the paper's experiments and reports."""
