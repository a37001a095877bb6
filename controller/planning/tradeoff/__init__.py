"""Trades cost against emissions: traces the front, chooses one point, and holds it in operation.

`model` compiles the site once, and solves it for one objective after another. `front` finds the cheapest and
the cleanest plan, and has one of the exact `methods` or the population `searches` fill in between them.
`selection` chooses a point by fuzzy satisfaction.

`cleanest` serves `objective: emissions`. For `objective: compromise`, `emission_budget` turns the chosen
point into an emission price and a budget, which later plans keep to.
"""
