"""Stored versions of every kind."""

import json
from typing import Any

from hedgetree.cli.views import Answer, page
from hedgetree.services.domain.words import counted, figure, moment, number, percent, ref

_QUOTE_HEADINGS = {
    "base": ">Base\nEUR/MWh",
    "peak": ">Peak\nEUR/MWh",
    "gas": ">Gas\nEUR/MWh",
    "co2": ">CO2\nEUR/t",
}

FILES_SHOWN = 12


def size(version: Answer) -> str:
    """What a version holds, in a few words."""
    if "readings" in version:
        span = "day" if "day_starts" in version else "hour"
        return ", ".join(filter(None, (counted(version[f"{span}s"], span), version["unit"])))
    if "nodes" in version:
        return (
            f"{counted(version['leaves'], 'leaf', 'leaves')}, {counted(version['nodes'], 'node')}"
        )
    if "steps" in version:
        return f"{counted(version['count'], 'scenario')} of {counted(version['steps'], 'step')}"
    if "parts" in version:
        return ", ".join(version["parts"]) or "sales only"
    day = f" of {version['date']}" if version.get("date") else ""
    return counted(version["count"], "quote") + day


def _headline(version: Answer) -> None:
    if "version" not in version:
        page.say(f"Dry run, nothing stored: {size(version)}", "bold")
        return
    verb = {True: "Stored ", False: "Unchanged: ", None: ""}[version.get("new")]
    page.say(f"{verb}{ref(version['name'], version['version'])}: {size(version)}", "bold")


def _figures(version: Answer) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "day_starts" in version:
        return _daily_figures(version)
    if version.get("first"):
        span = f"{moment(version['first'])} to {moment(version['last'])}"
        found["range"] = f"{span} UTC" if "timezone" in version else span
        found["zone"] = version.get("timezone")
    if version.get("first_date", version.get("date")) != version.get("date"):
        found["history"] = f"{version['days']:,} trading days from {version['first_date']}"
    if version.get("quote_date"):
        found["quotes"] = f"{len(version['quoted_products'])} of {version['quote_date']}"
    for name, series in version.get("forecast", {}).items():
        found[f"{name} forecast"] = series
    for name, volumes in version.get("volume", {}).items():
        found[f"{name}, MWh"] = "; ".join(f"{p}: {number(mwh)}" for p, mwh in volumes.items())
    if "hours" in version:
        found["resolution"] = ", ".join(f"{m:g} min" for m in version["resolution_minutes"])
        found["unit"] = version["unit"] or "not named in the file; taken as it stands"
        found["missing"] = counted(version["missing_hours"], "hour")
        found["hourly values"] = ", ".join(
            f"{k} {figure(version[k])}" for k in ("mean", "minimum", "maximum")
        )
    if "components" in version:
        names = version["components"]
        found["components"] = (
            figure(names) if len(names) <= 12 else counted(len(names), "component")
        )
    found["derived from"] = version.get("derived_from")
    if "distance" in version:
        relative = percent(version["relative_distance"])
        found["distance"] = (
            f"{figure(version['distance'])}, or {relative} of the best single scenario's"
        )
    if "bound" in version:
        found["bound"] = f"{figure(version['bound'])}, over {counted(version['stages'], 'stage')}"
    return found


def _daily_figures(version: Answer) -> dict[str, Any]:
    longest = (
        f", at most {version['longest_gap_days']:,} in a row" if version["missing_days"] else ""
    )
    return {
        "range": f"{version['first']} to {version['last']}",
        "days start": f"{version['day_starts']} in {version['timezone']}",
        "unit": version["unit"] or "not named in the file; taken as it stands",
        "no price": counted(version["missing_days"], "day") + longest,
        "prices": ", ".join(f"{k} {figure(version[k])}" for k in ("mean", "minimum", "maximum")),
    }


def _quotes(version: Answer) -> None:
    if quotes := version.get("quotes"):
        prices = {(q.get("product") or q["month"], q["profile"]): q["price"] for q in quotes}
        prices |= {
            (f"BoM {q['month']}", q["profile"]): q["price"] for q in version.get("balances", ())
        }
        profiles = [p for p in _QUOTE_HEADINGS if any(p == profile for _, profile in prices)]
        products = dict.fromkeys(product for product, _ in prices)
        rows = ([x, *(number(prices.get((x, p)), 2) for p in profiles)] for x in products)
        page.say()
        page.table(["Product", *(_QUOTE_HEADINGS[p] for p in profiles)], rows)


def stored(version: Answer) -> None:
    _headline(version)
    page.facts(_figures(version) | {"digest": version.get("digest")})
    _quotes(version)


def reduced(version: Answer) -> None:
    stored(version)
    kept = sorted(zip(version["kept"], version["probabilities"], strict=True), key=lambda k: -k[1])
    page.say()
    page.table(["Scenario", ">Probability"], ([label, number(p, 4)] for label, p in kept[:20]))
    if len(kept) > 20:
        page.say(f"and {len(kept) - 20:,} less likely ones; --json lists all.")


def series_read(version: Answer) -> None:
    for file in version["files"][:FILES_SHOWN]:
        page.say(f"Read {file['file']}", "bold")
        span = f"{moment(file['first'])} to {moment(file['last'])} UTC"
        converted = (
            f", stored as {file['stored_unit']}" if file["unit"] != file["stored_unit"] else ""
        )
        source = {"default": "assumed; see --timezone", "file": "as the file says"}
        page.facts(
            {
                "sheet": file["sheet"],
                "column": file["column"],
                "unit": (file["unit"] or "none named; see --unit") + converted,
                "decimal mark": file["decimal"] and repr(file["decimal"]),
                "zone": f"{file['zone']} ({source.get(file['zone_source'], file['zone_source'])})",
                "resolution": f"{file['resolution']}, stamped at the {file['stamps']}",
                "range": None if "days" in version else span,
                "gaps": file["gaps"] or "none",
            }
        )
        page.say()
    if (more := len(version["files"]) - FILES_SHOWN) > 0:
        page.say(f"Read {counted(more, 'more file')}; --json lists all.")
    stored(version)
    if "filled" in version:
        page.say(f"Filled {counted(version['filled'], 'reading')}.")
    if "revised" in version:
        page.heading(f"{counted(version['revised'], 'stored value')} revised")
        rows = [
            [moment(r["time"]), figure(r["old"]), figure(r["new"])] for r in version["revisions"]
        ]
        _some(["Time (UTC)", ">Was", ">Is"], rows, version["revised"])
    if version["gaps"] and "days" not in version:
        page.heading(f"{counted(version['gap_count'], 'gap')}, left open; --fill would fill them")
        rows = [[moment(gap["from"]), moment(gap["to"])] for gap in version["gaps"]]
        _some(["From (UTC)", "To (UTC)"], rows, version["gap_count"])


def _some(columns: list[str], rows: list[list[str]], total: int) -> None:
    if rows:
        page.table(columns, rows)
    if total > len(rows):
        page.say(f"and {total - len(rows):,} more.")


def listing(versions: list[Answer]) -> None:
    if not versions:
        page.say("Nothing is stored yet.")
        return
    page.table(
        ["Version", "Holds", "Stored (UTC)", "Note"],
        (
            [
                "\n@".join([ref(v["name"], v["version"]), *v["tags"]]),
                size(v) + (", pruned" if v["pruned"] else ""),
                moment(v["created_at"]),
                v["note"] or "",
            ]
            for v in versions
        ),
    )


def origin(version: Answer) -> dict[str, Any]:
    """Who made a version, how, and from what."""
    options = {
        k: v
        for k, v in version["options"].items()
        if v not in (None, []) and k not in ("files", "gaps", "revisions")
    }
    inputs = (f"{each['role']} {ref(each['name'], each['version'])}" for each in version["inputs"])
    files = (f"{file['name']}, SHA-256\n{file['sha256']}" for file in version["files"])
    columns = {file["column"] for file in version["options"].get("files", ())}
    return {
        "made": (
            f"by {version['created_by']} on {moment(version['created_at'])} UTC, with "
            f"{version['action']}"
        ),
        "from": "\n".join([", ".join(inputs), *files]).strip() or None,
        "column": ", ".join(sorted(columns)) or None,
        "options": ", ".join(f"{key} = {_as_given(value)}" for key, value in options.items())
        or None,
        "tags": ", ".join(version.get("tags", ())) or None,
        "note": version["note"],
        "pruned": "its bulk rows were freed" if version.get("pruned") else None,
        "digest": version["digest"],
    }


def _as_given(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def details(version: Answer) -> None:
    _headline(version)
    page.facts(_figures(version) | origin(version))
    _quotes(version)
    if stages := version.get("stage_errors"):
        counts = [0, *(stage["clusters"] for stage in stages)]
        rows = (
            [s["step"], moment(s["time"]), s["clusters"], figure(s["error"])]
            for s, before in zip(stages, counts, strict=False)
            if s["clusters"] > before
        )
        page.heading("Stages that branch")
        page.table([">Step", "From (UTC)", ">Clusters", ">Error"], rows)
    if portfolio := version.get("portfolio"):
        import tomli_w

        page.say()
        page.say(tomli_w.dumps(_stated(portfolio)).rstrip())


def _stated(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _stated(each) for key, each in value.items() if each not in (None, [])}
    return list(map(_stated, value)) if isinstance(value, list) else value


def exported(version: Answer) -> None:
    page.verbatim(
        f"Wrote {ref(version['name'], version['version'])} to {', '.join(version['files'])}"
    )
