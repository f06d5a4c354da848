"""Reading tables as people save them: text, Excel, Parquet, NumPy and ARFF."""

from qdqaem.io.tables.options import ReadOptions
from qdqaem.io.tables.reader import Table, read_table

__all__ = ["ReadOptions", "Table", "read_table"]
