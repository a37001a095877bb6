"""The control step: readings, plan and limits in, setpoints out. It does no I/O and reads no clock.

Each tick is an economic dispatch of the whole network, solved as one small linear program.

1. Observe (`plausibility`, `bus`, `circuits`). Each asset turns its readings into flows at its ports. For
   every row of the network, the part that no setpoint controls is estimated. Meters lag behind setpoints,
   so `estimate` compensates for that dead time, which `identification` measures from ordinary steps.
   `monitor` judges by measured power whether each device follows, and how far.
2. Offer (`offers`). Each asset states a reference power, which comes from the plan or from the rules in
   `fallback`, and segments above and below it. A segment has a priority and a price. Prices are held around
   the plan's marginal prices, so the plan is the result for as long as its forecast comes true.
   `contracts` and `signals` add rows over groups of ports, for battery rules and the grid operator's limits.
3. Solve (`program`). The program gives up as little as it can at each priority, from the highest down, and
   then minimises cost. Limits are soft, so there is always a solution.
4. Commit (`commitment`). While a row stays broken or load is shed, the one start or stop that helps most is
   made, and the program is solved again.
5. Round (`allocate`). An offer that lands in its forbidden range, such as half of a switch, is moved to the
   side that draws less. This is done one offer at a time, so the others can use the room that it frees.
6. Apply (`allocate`). Slow units get their setpoints first. They are then counted at what they give now,
   room is kept for what they will give, and the program is solved again for the fast assets.

`cycle` runs these steps, and sends safe values when it cannot. No module here names an asset type: a kind
derives its control from `asset.AssetControl`, and may take one of the `roles`.
"""
