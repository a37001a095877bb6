"""One reader for every table, as vendors and spreadsheets write them."""
