"""Order and routing sheets, as people and ERP systems write them.

`finding` picks a sheet from its workbook. `columns` gives each column a role from `roles`, and
`settling` holds those against each other. `values` reads the cells. `steps`, `modes`, `routes`,
`routings` and `jobs` then build the scenario's parts from the rows.
"""

from connectors.tables.orders.reader import describe_sheet, preview_upload, read_orders, read_sheets
from connectors.tables.orders.sheet import ColumnReading, SheetReading

__all__ = ["ColumnReading", "SheetReading", "describe_sheet", "preview_upload"]
__all__ += ["read_orders", "read_sheets"]
