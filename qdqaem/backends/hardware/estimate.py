"""Where pickles from version 0.1.0 look for `CostEstimate`."""

from qdqaem.execution.estimate import CostEstimate

__all__ = ["CostEstimate"]
