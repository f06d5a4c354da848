"""Reading tables as people save them: as text, in workbooks, or from a program for statistics."""

from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.reader import Table, read_table

__all__ = ["ReadOptions", "Table", "read_table"]
