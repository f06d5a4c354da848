"""Experiments: the comparison of backends, those of the paper, and the check at a hand-over."""
