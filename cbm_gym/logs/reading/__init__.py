"""From a file or a data frame to records: sheets → tables → records.

The other modules interpret one column's cells, as times, numbers, events or conditions.
"""
