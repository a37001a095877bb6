"""The built-in asset kinds, one folder each. No other package names an asset type.

`controller.network.registry` says which modules a kind has, and what each of them offers.
"""
