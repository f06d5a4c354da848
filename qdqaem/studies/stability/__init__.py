"""How sure a clustering is: refits on random halves of the rows."""

from qdqaem.studies.stability.result import Stability
from qdqaem.studies.stability.study import stability

__all__ = ["Stability", "stability"]
