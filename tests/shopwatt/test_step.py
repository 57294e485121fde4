import json
import subprocess

import pytest

from shopwatt.settings import configuration_from
from shopwatt.stepping import answers
from tests.support.commands import SHOPWATT, environment
from tests.support.scenarios import job
from twin.errors import InputError

TS = 1_772_431_200
PLANT = {
    "name": "hall",
    "machines": [{"id": "a", "idle_kw": 2}],
    "resources": [{"id": "crew", "capacity": 2}],
    "feeders": [{"id": "east", "machines": ["a"]}],
    "control": {"solve_evaluations": 50},
}


def line(seconds, **payloads):
    messages = [
        {"topic": f"shopwatt/hall/{topic.replace('__', '/')}", "payload": payload}
        for topic, payload in payloads.items()
    ]
    return json.dumps({"ts": TS + seconds, "messages": messages}).encode() + b"\n"


def by_topic(answer):
    messages = json.loads(answer)["messages"]
    return {each["topic"].removeprefix("shopwatt/hall/"): each["payload"] for each in messages}


def test_each_line_is_answered_before_the_next_is_sent(tmp_path):
    (tmp_path / "plant.json").write_text(json.dumps(PLANT))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [*SHOPWATT, "step", tmp_path / "plant.json"]
    with subprocess.Popen(command, env=environment(), **pipes) as process:

        def exchange(text):
            process.stdin.write(text)
            process.stdin.flush()
            return by_topic(process.stdout.readline())

        said = exchange(line(0, jobs={"add": [job("J", ("a", 5, 9))]}))
        assert said["status"] == {"online": True} and said["machines/a/permit"]["permit"]
        assert said["machines/a/schedule"]["operations"][0]["start"] == "2026-03-02T06:00:00+00:00"
        assert exchange(line(10, machines__a__power={"kw": "much"})) == {}
        _, errors = process.communicate(b"{}\n")
    assert process.returncode == 2
    assert b"machines/a/power" in errors and b"standard input: line 3: `ts` must be" in errors


def test_a_search_may_take_plant_time(tmp_path):
    lines = [line(0, jobs={"add": [job("J", ("a", 5, 9))]}), line(30)]
    for seconds, expected in ((0, [True, False]), (20, [False, True])):
        said = answers(configuration_from(PLANT, tmp_path / "p.json"), lines, seconds)
        assert ["plan" in by_topic(answer) for answer in said] == expected


def test_crews_and_feeders_have_topics(tmp_path):
    lines = [
        line(0, feeders__east__power={"kw": 30}, machines__a__power={"kw": 2}),
        line(10, resources__crew__capacity={"capacity": 1}),
        line(20, supply={"to": TS + 3600, "limit_kw": 20, "feeder": "east"}),
    ]
    _, sick, cut = answers(configuration_from(PLANT, tmp_path / "p.json"), lines)
    assert by_topic(sick)["plan"]["reason"].startswith("The capacity of crew was set to 1")
    said = [each["payload"] for each in json.loads(cut)["messages"]]
    assert [each["feeder"] for each in said if each.get("kind") == "feeder_at_risk"] == ["east"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"[1", "is not JSON"),
        (b"[]", "expected"),
        (b'{"ts": 1772431200, "messages": [1]}', "topic"),
    ],
)
def test_a_malformed_line_is_named(text, cause, tmp_path):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        list(answers(configuration_from(PLANT, tmp_path / "p.json"), [b"\n", text]))
