"""The one place that reads users' files: the clean file's result, or a message with the cause."""

from hhg._data.files.columns import find_column, numeric_column
from hhg._data.files.read import read_data

__all__ = ["find_column", "numeric_column", "read_data"]
