"""The hedge books."""

from itertools import groupby
from operator import itemgetter

from hedgetree.cli.views import Answer, page, runs, store, versions
from hedgetree.services.domain.words import NOTHING, counted, figure, moment, number, ref, sentence

_MOST_ROWS = 40


def hedge(answer: Answer) -> None:
    rests = "rests on no run" if answer["run"] is None else f"rests on run {answer['run']}"
    page.say(f"Hedge {answer['id']}{in_book(answer)} is {answer['status']}; it {rests}", "bold")
    entered = f"by {answer['approved_by']} on {moment(answer['approved_at'])} UTC"
    page.facts({"entered": entered, "reason": answer["reason"]})
    if answer["changed_at"] != answer["approved_at"]:
        changed = f"by {answer['changed_by']} on {moment(answer['changed_at'])} UTC"
        page.facts({answer["status"]: changed, "reason": answer["last_reason"]})
    if answer["status"] != "withdrawn":
        _deals(answer["deals"])
    if answer["status"] == "booked":
        _left(answer["left"])
    _breaches(answer["breaches"])


def in_book(answer: Answer) -> str:
    return "" if answer["book"] == "default" else f" in the book {answer['book']!r}"


def imported(answer: Answer) -> None:
    counts = [f"{answer[key]:,} {key}" for key in ("corrected", "cancelled") if answer[key]]
    counts += [f"{answer['skipped']:,} skipped as cancelled"] if answer["skipped"] else []
    if answer["left_out"]:
        counts.append(f"{len(answer['left_out']):,} left out")
    summary = ", ".join([counted(answer["new"], "new deal"), f"{answer['known']:,} known", *counts])
    page.say(f"{answer['file']}{in_book(answer)}: {summary}", "bold")
    if answer["deals"]:
        _deals(answer["deals"])
    for change in answer["corrections"][:_MOST_ROWS]:
        page.say(f"Hedge {change['hedge']}: {_change(change['was'], change['now'])}")
    if not answer["stored"]:
        page.say("This was a dry run: nothing is stored.")
    elif answer["hedges"]:
        page.say(f"Booked in hedge {figure(answer['hedges'])}.")
    else:
        page.say("Nothing changed.")
    _left(answer["left"])


def _change(was: Answer, now: Answer | None) -> str:
    if now is None:
        return f"deal {was['deal']} is cancelled"
    changed = (
        key for key in was if was[key] != now.get(key) and key not in ("first", "last", "contract")
    )
    said = (
        f"{key.replace('_', ' ')} {figure(was[key])} is now {figure(now.get(key))}"
        for key in changed
    )
    return f"in deal {was['deal']}, {', '.join(said)}"


def exported(answer: Answer) -> None:
    page.verbatim(f"Wrote {counted(answer['hedges'], 'hedge')} to {answer['file']}")


def _deals(deals: list[Answer]) -> None:
    """Columns that say nothing are left out."""
    if not deals:
        page.say("No trades.")
        return
    deals = _as_ordered(deals)
    has_forwards = any(d["kind"] == "forward" for d in deals)
    columns = {
        "Deal": [d["deal"] for d in deals],
        "Traded": [d["traded_on"] for d in deals],
        "Product": [d["product"] for d in deals],
        "Profile": [d["profile"] for d in deals],
        "Trade": ["buy" if d["trade"] > 0 else "sell" if d["trade"] else "keep" for d in deals],
        ">MW": [d["size"] for d in deals],
        ">EUR/MWh": [number(d["price"], 2) for d in deals],
        "Kind": [d["kind"] for d in deals if has_forwards],
    }
    shown = {title: cells[:_MOST_ROWS] for title, cells in columns.items() if any(cells)}
    page.table(
        list(shown), ([c or NOTHING for c in row] for row in zip(*shown.values(), strict=True))
    )
    if others := len(deals[_MOST_ROWS:]):
        page.say(f"And {others:,} more: see --json, or 'hedgetree hedge export'.")
    if any(deal["profile"] == "co2" for deal in deals):
        page.say("Prices of co2 are in EUR/t.", "dim")


def _as_ordered(deals: list[Answer]) -> list[Answer]:
    """Allowances in tonnes of their contract. An approval has a row for each month, and is one."""
    found: dict[object, Answer] = {}
    for place, deal in enumerate(deals):
        if deal["profile"] != "co2":
            found[place] = deal | {"size": number(abs(deal["trade"]), 2)}
            continue
        key = tuple(deal[each] for each in ("deal", "contract", "price", "traded_on", "kind"))
        tonnes = deal["tonnes"] + found.get(key, {}).get("trade", 0.0)
        found[key] = deal | {
            "product": deal["contract"] or deal["product"],
            "trade": round(tonnes, 4),
        }
        found[key]["size"] = f"{number(abs(tonnes))} t"
    return list(found.values())


def _left(orders: list[Answer]) -> None:
    if orders:
        page.heading("Approved, and still to trade")
        same = {"deal": None, "traded_on": None, "kind": "future"}
        _deals([o | same | {"contract": o["last"], "tonnes": o["trade"]} for o in orders])


def co2_units(rows: list[Answer]) -> None:
    if any(row["profile"] == "co2" for row in rows):
        page.say("For co2, read t/h for MW and EUR/t for EUR/MWh.", "dim")


def _breaches(breaches: list[Answer]) -> None:
    """The first of each event and rule."""
    for (seq, hedge, rule), group in groupby(breaches, itemgetter("seq", "hedge", "rule")):
        first, *others = group
        more = f" (and so in {len(others)} more)" if others else ""
        page.warn(
            f"hedge {hedge} breached --{rule.replace('_', '-')} at log entry {seq}: "
            f"{first['breach']}{more}"
        )


def _rules(answer: Answer) -> str:
    rules = [
        f"--{rule.replace('_', '-')}" for rule in ("four_eyes", "current_runs") if answer[rule]
    ]
    limit = [] if answer["max_mw"] is None else [f"--max-mw {answer['max_mw']:g}"]
    return " ".join([*rules, *limit]) or "none"


def policy(answer: Answer) -> None:
    page.say(f"The rules{in_book(answer)}: {_rules(answer)}", "bold")
    if answer["history"]:
        page.table(
            ["From (UTC)", "By", "Rules", "Reason"],
            ([moment(p["at"]), p["actor"], _rules(p), p["reason"]] for p in answer["history"]),
        )
    _breaches(answer["breaches"])


def books(found: list[Answer]) -> None:
    page.table(
        ["Book", ">Approved", ">Booked", "Rules"],
        ([each["book"], each["approved"], each["booked"], _rules(each)] for each in found),
    )


def listing(book: list[Answer]) -> None:
    if not book:
        page.say("The book holds no hedge.")
    for index, each in enumerate(book):
        if index:
            page.say()
        hedge(each)


def positions(held: list[Answer]) -> None:
    rows = [
        [row["month"], row["profile"], number(row["position"], 2)]
        for row in held
        if row["profile"] != "co2"
    ]
    contracts = {row["contract"]: row["contract_tonnes"] for row in held if row["profile"] == "co2"}
    rows += [[name, "co2", f"{number(t)} t"] for name, t in contracts.items() if round(t, 3)]
    if rows:
        page.table(["Month", "Profile", ">MW held"], rows)
    else:
        page.say("The book holds no position.")


def explanation(answer: Answer) -> None:
    page.say(f"Hedge {answer['id']}{in_book(answer)} is {answer['status']}", "bold")
    before: Answer = {}
    for event in answer["events"]:
        page.heading(f"{event['status'].title()} by {event['actor']} on {moment(event['at'])} UTC")
        traded = event["traded_at"] and f"{moment(event['traded_at'])} UTC"
        page.facts({"reason": event["reason"], "traded": traded, "log entry": event["seq"]})
        if event["status"] != "withdrawn":
            _changes(before, event["deals"])
        before = {deal["deal"]: deal for deal in event["deals"] if deal["deal"]}
        _breaches([breach for breach in answer["breaches"] if breach["seq"] == event["seq"]])
    for file in {file["sha256"]: file for file in answer["files"]}.values():
        page.heading(f"Imported from {file['name']}")
        page.verbatim(f"SHA-256: {file['sha256']}")
    if run := answer["run_details"]:
        page.heading(f"It rests on run {run['id']}")
        page.facts(runs.making(run))
        if run["held"]:
            page.heading(f"It started from hedge {figure(answer['earlier_hedges'])}")
            positions(run["held"])
        page.say()
        if evaluation := answer["evaluation_at_approval"]:
            page.say("Known at the approval:")
            runs.figures(evaluation)
        else:
            page.say("The run had not been evaluated when it was approved.")
    for version in answer["versions"]:
        page.heading(f"{version['kind'].title()} {ref(version['name'], version['version'])}")
        page.facts(versions.origin(version))
    if answer["verified"]:
        behind = counted(len(answer["versions"]), "version") if answer["versions"] else "trades"
        page.heading(
            f"Verified: the log is unbroken, and the hedge and its {behind} match their seals."
        )
        page.verbatim(f"Head: {answer['head']}")
    else:
        page.heading("NOT verified: what this hedge rests on was altered.")
        store.problems(answer["problems"])


def _changes(before: Answer, deals: list[Answer]) -> None:
    """An event's deals, or where it corrects imported ones, only what it changed."""
    now = {deal["deal"]: deal for deal in deals}
    for name in [name for name in before if before[name] != now.get(name)][:_MOST_ROWS]:
        said = _change(before[name], now[name]) if name in now else f"deal {name} is taken out"
        page.say(sentence(said))
    if (added := [deal for deal in deals if deal["deal"] not in before]) or not before:
        _deals(added)
