"""The scikit-learn face."""

#: The K that are tried by default. It is here since the command reads it before scikit-learn loads.
DEFAULT_COMPONENTS = range(1, 10)
