"""Finds a good point of a compiled program, and proves how good it is. It knows nothing of assets.

A commitment is a schedule of on and off. With one fixed, the scenarios are linear programs, each held warm in
a `subproblem`. `solve` runs these stages:

1. `relaxation` solves with on and off as fractions, for a lower bound and for commitments to start from.
   Flow `covers` tighten it.
2. `search` moves to better `neighbours`. Each `dispatch` gives Benders `cuts`, which rule most of them out.
   `flips` strengthens them. It and `covers` work on the `balances` in which a unit's output stands.
3. `repair` makes the best dispatch exact: it refines the squares, and decides each broken disjunction.
4. `branching` solves one mixed-integer program, where a proof is asked for or is cheap.
"""
