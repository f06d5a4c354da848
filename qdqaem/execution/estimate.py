"""Where released pickles look for `CostEstimate`."""

from qdqaem.measured.estimate import CostEstimate

__all__ = ["CostEstimate"]
