"""How many steps and shots the E step needs on given data, and what they cost."""

from qdqaem.studies.comparison.result import Comparison
from qdqaem.studies.comparison.study import compare

__all__ = ["Comparison", "compare"]
