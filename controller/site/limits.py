"""How large an input may be. Anything past a limit is refused before it is worked on."""

MB = 1_000_000

SITE_BYTES = 1 * MB
YAML_DEPTH = 32
YAML_ALIASES = 1_000
YAML_VALUES = 100_000
"""Counted with every alias written out."""

TABLE_BYTES = 100 * MB
"""Also for a workbook once it is unpacked."""
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 5_000
TABLE_CELLS = 50_000_000
TABLE_BLOCKS = 200
"""Tables with different headers in one sheet, or channels in one file."""
LINE_CHARACTERS = 200_000
SESSIONS = 200_000

BUSES = 32
BUS_NAME_CHARACTERS = 40
CIRCUITS = 200
CIRCUIT_DEPTH = 10
"""Counted from the grid."""

PLAN_STEPS = 5_000
GIVEN_SCENARIOS = 1_000
SCENARIO_STEPS = 200_000
"""Steps times scenarios."""

REPLY_BYTES = 20 * MB
REPLY_PAGES = 50
