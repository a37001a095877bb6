"""Reads every table, as vendors and spreadsheets write it.

A file passes these stages, and each can refuse it with line, cause and remedy:

1. `sources` opens it as sheets of text cells. `formats` turns NEM12, Green Button and weather files into
   plain sheets, and `reshape` joins dates that are written in parts.
2. `stacked` and `side_by_side` cut a sheet into its tables, and `day_columns` gives each period its own row.
3. `layout` finds the header and the named column.
4. `instants` turns stamps into UTC, and `numbers` turns cells into values.
5. `rows` keeps one row for each instant, and `values` makes intervals in emsd's units.

`table` runs stages 2 to 5. Each stage decides by the whole column, never by one cell. What the table leaves
open is an error or a warning that names the key which settles it. No remedy may lose or shift values.
"""
