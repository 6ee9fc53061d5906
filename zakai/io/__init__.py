"""Data in from CSV files, and results out to them."""

from zakai.io.reading import Table, read_csv
from zakai.io.writing import check_writable, replacing, write_csv

__all__ = ["Table", "check_writable", "read_csv", "replacing", "write_csv"]
