"""Turns the stored state of formats 1 and 2 into today's.

They stored beliefs. What was booked becomes facts, what the meters showed becomes sightings, and
what was confirmed as done becomes settled progress.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from twin.control.estimate.facts import Fact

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
    finished_ts = dict(old["book"]["finished_ts"])
    orders |= _lately_finished(old["recent_operations"], orders, finished_ts)
    kept = ("ledger", "mode", "configured_mode", "supply", "revision", "billing", "savings")
    return {key: old[key] for key in kept if key in old} | {
        "book": {"orders": orders, "finished_ts": finished_ts},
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
        },
        "alerts": {key: old["alerts"][key] for key in ("raised", "cleared", "count")},
    }


def _machine_of(order: Json, task: Json) -> str:
    modes = order["job"]["operations"][task["number"] - 1]["modes"]
    return str(task["machine"] or modes[task["slot"][1]]["machine"])


def _settled(order: Json) -> list[list[Any]]:
    """The operations that are done, or that a later one has passed."""
    begun = [task for task in order["tasks"] if task["state"] != "waiting"]
    stages = []
    for task in order["tasks"][: begun[-1]["number"] if begun else 0]:
        if task is begun[-1] and task["state"] == "running":
            break
        end_ts = task["finished_ts"] or begun[-1]["started_ts"]
        presumed = task["state"] != "done" or task.get("presumed", False)
        span = [task["started_ts"] or end_ts, end_ts]
        stages.append(
            [
                "done",
                _machine_of(order, task),
                task["slot"][1],
                *span,
                presumed,
                task.get("doubtful", False),
            ]
        )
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
    run, switch, sightings = record["run"], record["switch"], []
    if run:
        keys = [run["task"], *run.get("mates", [])] if run["task"] else []
        tasks = [old["book"]["orders"][job]["tasks"][number - 1] for job, number in keys]
        booked = run.get("booked", not any(task.get("guessed") for task in tasks))
        start_ts = run["started_ts"] + run["paused_seconds"]
        for job, number in (keys or [(run["job"], None)]) if booked else ():
            facts.append(Fact("started", start_ts, name, job, number))
        course = {"judged_ts": old["ledger"]["counted_ts"]}
        guesses, metered = [[keys, 1.0, 1.0]], run.get("seen", True)
        sightings.append(
            {"start_ts": start_ts, "guesses": guesses, "metered": metered, "course": course}
        )
    if record["down_ts"] is not None:
        facts.append(Fact("down", record["down_ts"], name))
    if switch["state"] == "off" and not switch.get("ignored") and not switch["seen_off"]:
        facts.append(Fact("off", switch["since_ts"], name))
    return {
        "sightings": sightings,
        "rhythm": record.get("rhythm", {}),
        "level": {"dark_ts": switch["since_ts"] if switch["seen_off"] else None},
        "work_kw": record.get("work_kw", (0.0, 0.0)),
        "setup": record["last_product"] and [record["last_product"], None],
        "idle_after_kw": record["idle_after_kw"],
    }


def _switch(switch: Json, name: str, old: Json) -> Json:
    under_way, since_ts = None, switch["since_ts"]
    if switch["state"] != "on" and switch["ready_ts"] is not None:
        sent = [
            c for c in old["recent_commands"] if (c["machine"], c["action"]) == (name, "turn_off")
        ]
        under_way = {
            "id": sent[-1]["id"] if sent else "",
            "sent_ts": since_ts,
            "expires_ts": sent[-1]["expires_ts"] if sent else since_ts,
            "ready_ts": switch["ready_ts"],
            "earliest_ready_ts": since_ts,
            "stage": "confirmed" if switch["seen_off"] else "sent",
            "accepted": switch["state"] == "off" and switch["pending"] is None,
            "wakes": switch["wake_attempts"],
        }
    kept = {key: switch[key] for key in ("turned_off_at", "leave_until_ts")}
    return kept | {"under_way": under_way, "on_ts": since_ts if switch["state"] == "on" else 0.0}


def _off_span(off: Json) -> list[Any]:
    return [off["machine"], off["off_ts"], off["ready_ts"]]


def _lately_finished(operations: list[Json], orders: Json, finished_ts: Json) -> Json:
    """Finished orders were kept only as the page showed them, so they are rebuilt from that."""
    by_job: dict[str, dict[int, Json]] = {}
    for each in operations:
        if each["job"] not in orders and each["job"] in finished_ts:
            by_job.setdefault(each["job"], {})[each["operation"]] = each
    found = {}
    for name, known in by_job.items():
        rows = [known.get(number, known[min(known)]) for number in range(1, max(known) + 1)]
        route = [
            {
                "id": row.get("operation_id") if number == row["operation"] else None,
                "modes": [
                    {
                        "machine": row["machine"],
                        "kw": 0,
                        "minutes": max(1, (row["end_ts"] - row["start_ts"]) / 60),
                    }
                ],
            }
            for number, row in enumerate(rows, 1)
        ]
        settled = [
            [
                "done",
                row["machine"],
                0,
                row["start_ts"],
                row["end_ts"] if n == row["operation"] else row["start_ts"],
                False,
            ]
            for n, row in enumerate(rows, 1)
        ]
        found[name] = {
            "job": {"id": name, "product": rows[0]["product"], "operations": route},
            "settled": settled,
        }
    return found
