"""Plans the site's network as a two-stage stochastic unit commitment.

`planner.make_plan` takes a `Problem` (site, forecast scenarios, present state) through four stages.

Build. Each asset kind adds its variables, constraints and costs to a `Model` and injects its flows into
buses; `kinds` lists what a kind provides. `network` then adds what assets share: a balance for each bus,
and the limits of circuits and fuses. `contracts` adds battery rules, export bonuses and the grid operator's
signals. Every target is soft, with a penalty that rises with its `Priority`, so every on/off schedule has a
feasible dispatch. What cannot be met is reported as a shortfall.

Compile. One scenario is written in CVXPY and compiled once, into a `Program`. The scenarios share its
matrix, and differ in bounds, right-hand sides, costs and a few entries.

Solve. On and off are first-stage decisions, the same in all scenarios. With them fixed, each scenario is a
linear program. `solving` searches over on and off, guided by the Benders cuts of those programs, and
branches where a proof is asked for or is cheap. Either-or rules, such as never charging while discharging,
are enforced only where a solution breaks them. The duals give the marginal prices that control steers by.

Check. `check` recomputes every limit, level and total from the plan's numbers. It shares no equation with
the model, so one mistake cannot hide in both. A plan that fails is never returned.

`tradeoff` puts several objectives to one compiled model. `state`, `problem`, `plan` and `check` import no
solver, since the control process uses them too.
"""
