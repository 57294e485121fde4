"""A morning that an earlier release began is carried on by this one."""

import gzip
import json

import pytest

from shopwatt.daemon.control.choices import Choices
from tests.fixtures.state.midday import HERE, SAVED_MINUTE, Works
from tests.support.commands import shopwatt_here
from tests.twin.control.line import SOLVE, at, planned
from tests.twin.control.test_in_motion import export, gear
from tests.twin.control.test_in_motion import works as lathes
from tests.twin.control.test_levers import CHILLER, STORE, Site
from twin.control import state as stored
from twin.control.controller import Controller
from twin.control.inputs import JobChange, Pin, Undo
from twin.errors import InputError

each_format = pytest.mark.parametrize("number", [1, 2])


def saved(number, moment="busy"):
    packed = (HERE / f"format-{number}-midday.json.gz").read_bytes()
    return json.loads(gzip.decompress(packed))[moment]


def starts(operations):
    return {(row["job"], row["operation"]): (row["machine"], row["start"]) for row in operations}


def carried_on(number):
    """The works after today's first step, and what the release had saved."""
    old = saved(number)
    works = Works(number, saved(number))
    works.run_to(SAVED_MINUTE + 1)
    return works, old


@each_format
@pytest.mark.parametrize("moment", ["busy", "warming"])
def test_the_page_shows_what_it_showed(number, moment):
    old = saved(number, moment)
    view = Works(number, saved(number, moment)).view.model_dump(mode="json")

    def shown(view):
        keys, operations = ("state", "machine", "product", "due_ts"), {}
        for row in view["operations"]:
            began_ts = None if row["state"] == "waiting" else row["start_ts"]
            operations[row["job"], row["operation"]] = [began_ts, *(row[key] for key in keys)]
        return operations, {each["id"]: each["state"] for each in view["machines"]}

    assert shown(view) == shown(old["view"])
    assert view["month_peak_kw"] == pytest.approx(old["view"]["month_peak_kw"])
    presumed = {row["job"] for row in view["operations"] if row["presumed"]}
    then = {"presumed", "presumed-done"} if number > 1 else {"presumed"}
    assert presumed == (set() if (number, moment) == (1, "warming") else then)
    assert [(each["id"], each["limit_kw"]) for each in view["curtailments"]] == [("grid", 8)]
    assert view["mode"] == "command"


@each_format
def test_the_line_is_told_the_same_starts(number):
    works, old = carried_on(number)
    before = old["snapshot"]["state"]["revision"]
    now = works.controller.revision.model_dump(mode="json")
    waiting = {
        (o["job"], o["operation"]) for o in old["view"]["operations"] if o["state"] == "waiting"
    }
    assert len(waiting) >= 5 and now["revision"] >= before["revision"]
    then, published = starts(before["operations"]), starts(now["operations"])
    assert {key: published[key] for key in waiting} == {key: then[key] for key in waiting}
    assert not works.permit("press").permit
    (pin,) = [fact for fact in works.view.facts if fact.type == "pinned"]
    assert pin.job == "pinned"


@each_format
def test_open_alerts_stay_open_and_acknowledged(number):
    """In format 1 the risk was one that the hold had just answered."""
    works, old = carried_on(number)
    works.run_to(SAVED_MINUTE + 2)
    works.restart()
    works.run_to(SAVED_MINUTE + 6)
    kinds = ("stale_meter", "supply_at_risk")[:number]

    def seen(snapshot):
        alerts = snapshot["state"]["alerts"]["raised"].values()
        return {a["id"]: a["acknowledged_ts"] for a in alerts if a["kind"] in kinds}

    assert list(seen(old["snapshot"]).values()) == [at(38)] * len(kinds)
    assert seen(works.controller.snapshot()) == seen(old["snapshot"])
    assert not any(map(works.alerts, kinds))


@each_format
def test_the_fan_is_woken_the_pump_is_left_alone_and_all_work_is_finished(number):
    works, _ = carried_on(number)
    works.tell(JobChange(add=[planned("finished", "saw", 1, 8, 20)]))
    works.repair_the_drill(50)
    works.run_to(110)
    rows = {(row.job, row.operation): row for row in works.view.operations}
    assert {row.state for row in rows.values()} == {"done"}
    assert {name for name, _ in rows} == {each.id for each in works.scenario.jobs} - {"cancelled"}
    ends = {name: rows[name, 1].end_ts for name in ("finished", "booked", "presumed", "broken-off")}
    assert ends == {"finished": at(9), "booked": at(55), "presumed": at(50), "broken-off": at(61)}
    assert (rows["pinned", 1].start_ts, rows["woken", 1].start_ts) == (at(75), at(65))
    wake = works.commands[0]
    assert (wake.machine, wake.action) == ("fan", "turn_on")
    assert "pump" not in [command.machine for command in works.commands]
    assert works.controller.billing.savings.record.months["2026-03"].turn_offs == 2


@each_format
def test_a_warm_up_and_a_repaired_run_go_on(number):
    works = Works(number, saved(number, "warming"))
    works.run_to(72)
    assert [(each.machine, each.action) for each in works.commands] == [("fan", "turn_off")]
    (row,) = [row for row in works.view.operations if row.job == "broken-off"]
    assert (row.state, row.start_ts, row.end_ts) == ("done", at(30), at(71))
    assert "broken-off" not in [run.job for run in works.controller.take_finished_runs()]


def test_prices_the_bill_and_the_savings_are_kept():
    old = saved(2)["snapshot"]
    now = stored.dump(stored.load(old))["state"]
    assert now["billing"] == old["state"]["billing"]
    assert now["supply"]["prices"] == old["state"]["supply"]["prices"] != []
    month = old["state"]["savings"]["months"]["2026-03"]
    assert month["turn_offs"] == 1
    assert month.items() <= now["savings"]["months"]["2026-03"].items()


@each_format
def test_a_machine_may_leave_the_scenario_with_the_upgrade(number):
    works = Works(number, saved(number))
    machines = [each for each in works.scenario.machines if each.id != "saw"]
    scenario = works.scenario.model_copy(update={"machines": machines})
    works.controller = Controller(
        scenario, works.settings, works.now, snapshot=saved(number)["snapshot"]
    )
    works.said += works.controller.tick(works.now, SOLVE)
    assert "pinned" in works.alerts("jobs_dropped")[0].message
    assert works.states["route", 2] == ("waiting", "lathe")


@each_format
def test_saved_decisions_run_again(number, tmp_path):
    answers = {}
    for kind, decision in saved(number)["decisions"].items():
        (tmp_path / "decision.json").write_text(json.dumps(decision))
        result = shopwatt_here("rerun", tmp_path / "decision.json", "--json")
        assert result.returncode == 0, result.stderr
        answers[kind] = json.loads(result.stdout)
    assert [hold["job"] for hold in answers["hold"]["holds"]] == ["held"]
    assert starts(answers["search"]["operations"])["pinned", 1][1].startswith("2026-03-02T07:15")


def test_a_later_format_is_refused_and_says_what_to_do(tmp_path):
    old, later = saved(2), {"format": stored.FORMAT + 1}
    with pytest.raises(InputError, match=r"format 4, .* up to 3; upgrade shopwatt"):
        stored.load(old["snapshot"] | later)
    (tmp_path / "hold.json").write_text(json.dumps(old["decisions"]["hold"] | later))
    refusal = shopwatt_here("rerun", tmp_path / "hold.json").stderr
    assert "hold.json" in refusal and "up to 3; upgrade shopwatt" in refusal


def through_json(document):
    return json.loads(json.dumps(document, allow_nan=False))


def reloaded(controller):
    snapshot = through_json(controller.snapshot())
    state = stored.load(snapshot)
    assert through_json(stored.dump(state)) == snapshot
    return state


def test_todays_state_keeps_its_levers():
    site = Site(batteries=[STORE], loads=[CHILLER])
    site.run(16, 280)
    levers = reloaded(site.controller).levers
    assert levers.month.given_kwh > 0 and levers.pauses["chiller"].free_ts > at(0)


def test_todays_state_and_choices_keep_progress_and_facts():
    line = lathes()
    export(line, gear({"operation": "0020", "started": -30, "machine": "B", "done": 10}))
    line.controller.observe(Pin(job="G", operation=3, start_ts=at(200)), line.now, by_hand=True)
    (pin,) = line.controller.facts_by_hand()
    line.tell(Undo(id=pin.id))
    state, by_hand = reloaded(line.controller), line.controller.facts_by_hand()
    assert state.book.orders["G"].job.progress[0].done == 10
    assert any(fact.exported for fact in state.facts.values())
    assert [state.facts[pin.id]] == by_hand and by_hand[0].undone

    before, other = Choices(None, lambda: line.now), Choices(None, lambda: line.now)
    before.add_facts(by_hand)
    other.hear(Choices(through_json(before.take()[2]), lambda: line.now).payload())
    assert other.take()[1] == by_hand
