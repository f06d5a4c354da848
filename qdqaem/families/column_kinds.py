"""The kinds of column in a mixed table. It imports nothing, so that `--help` stays quick."""

COLUMN_KINDS = ("numeric", "skewed", "categorical", "binary", "count")
