"""Order and routing sheets, as people and ERP systems write them.

A sheet is read in steps. `finding` picks it from its workbook. `columns` gives each column a role
from `roles`, and `questions` settles those against each other or refuses the sheet, as `unknown`
does for the rest. `values` reads the cells. `modes`, `routes`, `routings` and `jobs` then build the
scenario's parts from the rows.
"""

from connectors.tables.orders.finding import holds_orders
from connectors.tables.orders.reader import (
    SheetReading,
    describe_sheet,
    preview_upload,
    read_orders,
    read_sheets,
)
from connectors.tables.orders.sheet import ColumnReading

__all__ = [
    "ColumnReading",
    "SheetReading",
    "describe_sheet",
    "holds_orders",
    "preview_upload",
    "read_orders",
    "read_sheets",
]
