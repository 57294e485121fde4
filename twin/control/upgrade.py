"""Turns the stored state of formats 1 and 2 into today's.

They stored beliefs. What was booked becomes facts, what the meters showed becomes sightings, and
what was confirmed as done becomes settled progress.
"""

from __future__ import annotations

from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from twin.control.estimate.facts import Fact
from twin.control.estimate.sightings import Course
from twin.control.parameters import SWITCHING_SECONDS, TOGETHER_SECONDS

Json = dict[str, Any]


def upgraded(old: Any) -> Json:
    facts: list[Fact] = []
    orders, entries = {}, []
    for name, order in old["book"]["orders"].items():
        cancelled_ts = old["ledger"]["counted_ts"] if order["cancelled"] else None
        orders[name] = {
            "job": order["job"],
            "cancelled_ts": cancelled_ts,
            "settled": _settled(order),
        }
        for task in order["tasks"]:
            if task["slot"][0] is not None:
                entries.append([[name, task["number"]], _entry(task, old)])
            if task["pin_ts"] is not None and task["state"] == "waiting":
                machine, ts = _machine_of(order, task), old["ledger"]["counted_ts"]
                facts.append(Fact("pinned", ts, machine, name, task["number"], task["pin_ts"]))
    _find_batches(orders, entries)
    machines = {
        name: _machine_log(name, each, old, facts) for name, each in old["machines"].items()
    }
    kept = ("ledger", "mode", "configured_mode", "supply", "revision", "billing", "savings")
    return {key: old[key] for key in kept if key in old} | {
        "book": {"orders": _lately_closed(old) | orders, "finished_ts": old["book"]["finished_ts"]},
        "facts": {fact.id: asdict(fact) for fact in map(Fact.with_id, facts)},
        "machines": machines,
        "habits": {
            "delays_seconds": old.get("punctuality", {}).get("delays_seconds", []),
            "waited": old["followed"],
        },
        "timetable": {"entries": entries, "offs": list(map(_off_span, old["planned_offs"]))},
        "agenda": {
            **{key: old[key] for key in ("news", "edits", "repriced") if key in old},
            "down": [name for name, each in old["machines"].items() if each["down_ts"] is not None],
        },
        "switching": {
            "switches": {
                name: _switch(each["switch"], name, old) for name, each in old["machines"].items()
            },
            "sent": old["commands_sent"],
            "commands": old["recent_commands"],
            "offs": list(map(_off_span, old["recent_offs"])),
            "ended": [_off_span(off) for off in old["recent_offs"] if _was_ours(off, old)],
        },
        "alerts": _alerts(old),
    }


def _machine_of(order: Json, task: Json) -> str:
    modes = order["job"]["operations"][task["number"] - 1]["modes"]
    return str(task["machine"] or modes[task["slot"][1]]["machine"])


def _settled(order: Json) -> list[list[Any]]:
    """The operations before the first that runs, if they are done or a later one has begun."""
    tasks, stages = order["tasks"], []
    for index, task in enumerate(tasks):
        begun = next((each for each in tasks[index:] if each["state"] != "waiting"), None)
        if begun is None or task["state"] == "running":
            break
        end_ts = task["finished_ts"] if task is begun else begun["started_ts"]
        span = [task["started_ts"] if task is begun else end_ts, end_ts]
        doubts = [task is not begun or task.get("presumed", False), task.get("doubtful", False)]
        stages.append(["done", _machine_of(order, task), task["slot"][1], *span, *doubts])
    return stages


def _entry(task: Json, old: Json) -> Json:
    """Format 1 published every slot as it stood."""
    slot, told, held_ts = task["slot"], task.get("told"), task.get("held_from_ts")
    told_ts = task.get("told_ts") or (old["revision"] or {}).get("ts", 0.0)
    before, reason = task["before_curtailment"], task.get("hold_reason")
    return {
        "planned": [held_ts or slot[0], slot[1]],
        "earliest_ts": held_ts or slot[0],
        "published": told if told and told[0] is not None else slot,
        "published_ts": told_ts,
        "entered_ts": told_ts,
        "own": task["own"] if task["own"][0] is not None else None,
        "offer": task["offer"][:3] if task.get("offer") else None,
        "admitted": task.get("admitted", False),
        "held": [told_ts, "power", reason] if held_ts and reason else None,
        "before": before if before and before[0] is not None else None,
        "restoring": bool(before and old["restoring"]),
    }


def _find_batches(orders: Json, entries: list[list[Any]]) -> None:
    batches: dict[tuple[str, str, float], list[list[Any]]] = {}
    for pair in entries:
        (name, number), (ts, index) = pair[0], pair[1]["published"]
        mode = orders[name]["job"]["operations"][number - 1]["modes"][index]
        if mode.get("recipe"):
            batches.setdefault((mode["machine"], mode["recipe"], ts), []).append(pair)
    for members in batches.values():
        for _, entry in members:
            entry["mates"] = sorted(key for key, _ in members)


def _machine_log(name: str, record: Json, old: Json, facts: list[Fact]) -> Json:
    switch, down_ts = record["switch"], record["down_ts"]
    if down_ts is not None:
        facts.append(Fact("down", down_ts, name))
    if switch["state"] == "off" and not switch.get("ignored") and not switch["seen_off"]:
        facts.append(Fact("off", switch["since_ts"], name))
    return {
        "sightings": _sightings(name, record, old, facts) if record["run"] else [],
        "rhythm": record.get("rhythm", {}),
        "level": _level(switch, name, old),
        "work_kw": record.get("work_kw", (0.0, 0.0)),
        "setup": record["last_product"] and [record["last_product"], None],
        "idle_after_kw": record["idle_after_kw"],
    }


def _level(switch: Json, name: str, old: Json) -> Json:
    """A machine counted as off until it was warm. The next reading shows whether it is warming."""
    if not switch["seen_off"]:
        return {"dark_ts": switch.get("dark_ts")}
    since_ts, powered_ts = switch["since_ts"], switch.get("powered_ts", 0.0)
    wakes_ts = [sent_ts for sent_ts, _ in _wakes(name, since_ts, old)]
    return {
        "dark_ts": since_ts,
        "contrary_ts": min(wakes_ts, default=powered_ts if powered_ts > since_ts else None),
    }


def _wakes(name: str, since_ts: float, old: Json) -> list[tuple[float, str]]:
    """When each `turn_on` since then was sent, which its id begins with, and that id."""
    own = (c for c in old["recent_commands"] if (c["machine"], c["action"]) == (name, "turn_on"))
    wakes = [(float(each["id"].partition("-")[0]), each["id"]) for each in own]
    return [wake for wake in wakes if wake[0] > since_ts]


def _sightings(name: str, record: Json, old: Json, facts: list[Fact]) -> list[Json]:
    """A run that is under way. Of its past breakdowns only the sum is known, so they become one."""
    run, down_ts = record["run"], record["down_ts"]
    keys = [run["task"], *run.get("mates", [])] if run["task"] else []
    tasks = [old["book"]["orders"][job]["tasks"][number - 1] for job, number in keys]
    booked = run.get("booked", not any(task.get("guessed") for task in tasks))
    start_ts, sightings = run["started_ts"], []
    if booked and (keys or run["job"]):
        facts += [Fact("started", start_ts, name, *key) for key in keys or [(run["job"], None)]]
    seen = {"guesses": [[keys, 1.0, 1.0]], "metered": run.get("seen", True)}
    if run["paused_seconds"]:
        up_ts = run.get("resumed_ts") or (down_ts - 1 if down_ts else record["fault_event_ts"])
        halted_ts = max(start_ts, up_ts - run["paused_seconds"])
        facts += [Fact("down", halted_ts, name), Fact("up", up_ts, name)]
        sightings.append(seen | {"start_ts": start_ts, "end_ts": halted_ts})
        start_ts = up_ts
    if down_ts is not None:
        return [*sightings, seen | {"start_ts": start_ts, "end_ts": max(down_ts, start_ts)}]
    course = {key: run[key] for key in asdict(Course()) if key in run}
    course["judged_ts"] = old["ledger"]["counted_ts"]
    return [*sightings, seen | {"start_ts": start_ts, "course": course}]


def _switch(switch: Json, name: str, old: Json) -> Json:
    under_way, since_ts = None, switch["since_ts"]
    if switch["state"] != "on" and switch["ready_ts"] is not None:
        last = {each["action"]: each for each in old["recent_commands"] if each["machine"] == name}
        command = last.get("turn_off", {})
        woken_ts, wake_id = max(_wakes(name, since_ts, old), default=(0.0, None))
        under_way = {
            "id": command.get("id", ""),
            "sent_ts": since_ts,
            "expires_ts": command.get("expires_ts", since_ts),
            "ready_ts": switch["ready_ts"],
            "earliest_ready_ts": since_ts,
            "stage": "confirmed" if switch["seen_off"] else "sent",
            "accepted": switch["state"] == "off" and switch["pending"] is None,
            "wakes": switch["wake_attempts"],
            "wake_id": wake_id,
            "woken_ts": woken_ts,
        }
    kept = {key: switch[key] for key in ("turned_off_at", "leave_until_ts")}
    ignored = f"command_ignored/{name}" in old["alerts"]["raised"]
    return kept | {
        "under_way": under_way,
        "on_ts": since_ts if switch["state"] == "on" else 0.0,
        "ignored_ts": max(switch["turned_off_at"], default=0.0) if ignored else 0.0,
    }


def _was_ours(off: Json, old: Json) -> bool:
    """The savings may not have these yet, and they take none twice."""
    record = old["machines"].get(off["machine"])
    sent_ts = record["switch"]["turned_off_at"] if record else ()
    return any(abs(ts - off["off_ts"]) <= SWITCHING_SECONDS for ts in sent_ts)


def _alerts(old: Json) -> Json:
    """Each open alert under today's name for its cause, so that it keeps its id and stays seen."""
    book, raised = old["alerts"], {}
    meters, silent_ts = old["ledger"]["meters"], {}
    for kind, _, key in (name.partition("/") for name in book["raised"]):
        if kind == "stale_meter":
            silent_ts[key] = meters.get(key, {}).get("reading_ts") or 0.0
    for name, alert in book["raised"].items():
        kind, _, key = name.partition("/")
        if kind in ("supply_at_risk", "feeder_at_risk"):
            key = _risk_key(alert, old)
        elif kind == "cannot_shed":
            key = _risk_key(book["raised"].get("supply_at_risk/", alert), old)
        elif kind == "new_peak":
            key = f"{alert['from_ts']:.0f}"
        elif kind == "stale_meter":
            # Meters that fell silent together get one new alert, which names them all.
            together = sum(
                abs(ts - silent_ts[key]) <= TOGETHER_SECONDS for ts in silent_ts.values()
            )
            alert = alert | {"from_ts": silent_ts[key] if together == 1 else None}
        raised[f"{kind}/{key}"] = alert
    cleared = [
        {**each, "from_ts": each["raised_ts"]} if each["kind"] == "stale_meter" else each
        for each in book["cleared"]
    ]
    return {"raised": raised, "cleared": cleared, "count": book["count"]}


def _risk_key(alert: Json, old: Json) -> str:
    """The deepest curtailment during a risk, and its feeder."""
    feeder, touching = alert.get("feeder"), []
    for name, each in old["supply"]["curtailments"].items():
        during = alert["from_ts"] and each["from_ts"] < alert["to_ts"]
        if during and each["to_ts"] > alert["from_ts"] and each.get("feeder") == feeder:
            limits_kw = (each["limit_kw"], each["demand_limit_kw"])
            touching += [(kw, name) for kw in limits_kw if kw is not None]
    return f"{min(touching)[1] if touching else ''}/{feeder or ''}"


def _off_span(off: Json) -> list[Any]:
    return [off["machine"], off["off_ts"], off["ready_ts"]]


def _lately_closed(old: Json) -> Json:
    """Such orders were kept only as the page showed them, so they are rebuilt from that."""
    book, by_job, orders = old["book"], dict[str, dict[int, Json]](), {}
    for row in old["recent_operations"]:
        if row["job"] not in book["orders"]:
            by_job.setdefault(row["job"], {})[row["operation"]] = row
    for name, rows in by_job.items():
        first, route, settled = rows[min(rows)], [], []
        forgotten = first | {"operation_id": None, "end_ts": first["start_ts"]}
        for row in (rows.get(number, forgotten) for number in range(1, max(rows) + 1)):
            minutes = max(1, (row["end_ts"] - row["start_ts"]) / 60)
            mode = {"machine": row["machine"], "kw": 0, "minutes": minutes}
            route.append({"id": row.get("operation_id"), "modes": [mode]})
            settled.append(["done", row["machine"], 0, row["start_ts"], row["end_ts"], False])
        due = first["due_ts"] and datetime.fromtimestamp(first["due_ts"], UTC).isoformat()
        job = {"id": name, "due": due, "operations": route}
        orders[name] = {
            "job": job | {key: first.get(key) for key in ("product", "quantity")},
            "cancelled_ts": None if name in book["finished_ts"] else rows[max(rows)]["end_ts"],
            "settled": settled,
        }
    return orders
