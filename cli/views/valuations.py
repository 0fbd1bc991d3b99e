"""What a hedge book is worth, what it leaves open, and how it was traded."""

from hedgetree.cli.views import Answer, page
from hedgetree.cli.views.hedges import co2_units, in_book
from hedgetree.services.domain.words import corridor, figure, number, ref

_RESULTS = {"realised": "Realised\nEUR", "unrealised": "Unrealised\nEUR"}
_CHANGES = {"change": "Change\nEUR", "from_prices": "From\nprices", "from_deals": "From\ndeals"}


def value(answer: Answer) -> None:
    total = "no total" if answer["total"] is None else f"{number(answer['total'])} EUR"
    page.say(f"Value{in_book(answer)} on {answer['date']}: {total}", "bold")
    if answer.get("change") is not None:
        change, prices, deals = (number(answer[key]) for key in _CHANGES)
        page.say(
            f"Since {answer['since']}: {change} EUR, {prices} from prices and {deals} from deals"
        )
    if not answer["products"]:
        page.say("The book holds no booked deal.")
    elif "groups" in answer:
        _groups(answer)
    else:
        _months(answer)
    if answer["products"]:
        _periods(answer)
    approved = answer["approved"]
    if approved["products"]:
        page.heading(
            f"Apart from that, approved and not booked: hedge {figure(approved['hedges'])}"
        )
        _months(approved)
    for problem in answer["missing"]:
        page.warn(problem)
    _prices(answer, f"; quoted on {answer['quote_date']}" if answer["quote_date"] else "")
    if "valuation" in answer:
        page.say(f"Recorded as valuation {answer['valuation']}.")
    if "file" in answer:
        page.verbatim(f"Wrote {answer['file']}")


def _prices(answer: Answer, more: str = "") -> None:
    used = [f"{each['role']} {ref(each['name'], each['version'])}" for each in answer["inputs"]]
    if used:
        page.say(f"Prices: {', '.join(used)}{more}.", "dim")


def _is_flat(row: Answer) -> bool:
    return not row.get("quoted", True) and row["price"] is not None


def _months(answer: Answer) -> None:
    """Allowances stand as their contracts."""
    held = [
        (f"{row['month']} {row['profile']}", number(row["position"], 2), row)
        for row in answer["products"]
        if row["profile"] != "co2"
    ]
    held += [(f"{c['contract']} co2", f"{number(c['tonnes'])} t", c) for c in answer["allowances"]]
    rows = [
        [
            name,
            size,
            *(number(row[key], 2) for key in ("average_price", "real_price")),
            ("*" if _is_flat(row) else "") + number(row["price"], 2),
            *(number(row[key]) for key in _RESULTS),
        ]
        for name, size, row in held
    ]
    prices = (f">{title}\nEUR/MWh" for title in ("Paid", "Real", "Quote"))
    page.table(
        ["Product", ">Held\nMW", *prices, *(f">{title}" for title in _RESULTS.values())],
        [*rows, ["Total", "", "", "", "", *(number(answer[key]) for key in _RESULTS)]],
    )
    if any(map(_is_flat, answer["products"])):
        page.say("* The month has no quote of its own: longer products' are spread flat.", "dim")
    if answer["allowances"]:
        page.say("Prices of co2 are in EUR/t. A contract is realised when it expires.", "dim")


def _groups(answer: Answer) -> None:
    columns = {"total": "Value\nEUR"} | (_CHANGES if "since" in answer else _RESULTS)
    total: Answer = answer | dict.fromkeys(answer["by"], " ") | {answer["by"][0]: "Total"}
    page.table(
        [*(key.title() for key in answer["by"]), *(f">{title}" for title in columns.values())],
        (
            [*(figure(row[key]) for key in answer["by"]), *(number(row[key]) for key in columns)]
            for row in (*answer["groups"], total)
        ),
    )


def _periods(answer: Answer) -> None:
    columns = {"volume": ("Held\nMWh or t", 0), "average_price": ("Paid\nEUR", 2)}
    columns |= {"total": ("Value\nEUR", 0)}
    if "since" in answer:
        columns["change"] = _CHANGES["change"], 0
    if answer["run"]:
        columns |= {"open": ("Open\nMWh or t", 0), "hedged": ("Hedged\n%", 0)}
    _by_period([row | {"volume": row["mwh"] + row["tonnes"]} for row in answer["periods"]], columns)
    if answer["run"]:
        page.say(f"Open and hedged are of the hours to come, by run {answer['run']}'s need.", "dim")
        _corridors(answer["periods"], answer["date"])


def _by_period(periods: list[Answer], columns: dict[str, tuple[str, int]]) -> None:
    rows = (row | {"hedged": row["hedge_ratio"] and 100 * row["hedge_ratio"]} for row in periods)
    page.say()
    page.table(
        ["Period", *(f">{title}" for title, _ in columns.values())],
        (
            [
                f"{row['period']} {row['commodity']}",
                *(number(row[key], decimals) for key, (_, decimals) in columns.items()),
            ]
            for row in rows
        ),
    )


def _corridors(periods: list[Answer], day: str) -> None:
    rows = [
        [
            f"{row['period']} {row['commodity']}",
            number(row["hedge_ratio"] and 100 * row["hedge_ratio"]),
            corridor(row["corridor"]),
            {True: "inside", False: "OUTSIDE", None: ""}[row["in_corridor"]],
            figure(row["tightens_on"]),
            corridor(row["next_corridor"]),
        ]
        for row in periods
        if row.get("corridor") or row.get("tightens_on")
    ]
    if rows:
        page.heading(f"The handbook on {day}")
        page.table(["Period", ">Hedged\n%", ">Corridor\n%", "", "Tightens on", ">To\n%"], rows)


def review(answer: Answer) -> None:
    page.say(f"{answer['delivery']} as it was traded{in_book(answer)}, on {answer['date']}", "bold")
    if not answer["products"]:
        page.say("No booked deal delivers then.")
        return
    prices = {"average_price": "Paid", "even_price": "Even"}
    amounts = {"result": "Result", "slippage": "Slippage", "against_even": "Saved"}
    rows = [
        [
            f"{row.get('contract', row['product'])} {row['profile']}",
            number(row["volume"]),
            *(number(row[key], 2) for key in prices),
            *(number(row[key]) for key in amounts),
        ]
        for row in answer["products"]
    ]
    page.table(
        [
            "Product",
            ">Held\nMWh or t",
            *(f">{title}\nEUR" for title in (prices | amounts).values()),
        ],
        [*rows, ["Total", "", "", "", *(number(answer[key]) for key in amounts)]],
    )
    if answer["unrealised"]:
        page.say(f"Of the result, {number(answer['unrealised'])} EUR are not realised yet.")
    page.say(
        "Slippage is what the fills cost beyond their approved prices. Saved is beside an even "
        f"buyer, who pays each product's mean quote from {answer['since']} on.",
        "dim",
    )
    _prices(answer)


def exposure(answer: Answer) -> None:
    page.say(f"Open position{in_book(answer)}, by the need of run {answer['run']}", "bold")
    months, outside = answer["months"], answer["outside"]
    columns = {"need": "Need\nMW", "held": "Held\nMW", "approved": "Of it not\nbooked"}
    columns |= {"average_price": "Paid\nEUR/MWh", "open": "Open\nMW"}
    if not any(row["approved"] for row in (*months, *outside)):
        del columns["approved"]
    page.table(
        ["Product", *(f">{title}" for title in columns.values()), ">Open\nMWh"],
        (
            [
                f"{row['month']} {row['profile']}",
                *(number(row.get(key), 2) for key in columns),
                number(row.get("open_volume")),
            ]
            for row in sorted((*months, *outside), key=lambda row: row["month"])
        ),
    )
    volumes = {key: (f"{key.title()}\nMWh or t", 0) for key in ("need", "held", "open")}
    _by_period(answer["periods"], volumes | {"hedged": ("Hedged\n%", 0)})
    page.say("Open is still to buy; negative, to sell. Peak comes on top of base.", "dim")
    if outside:
        page.say("The run states no need for a product that it cannot trade.", "dim")
    co2_units([*months, *outside])
    _corridors(answer["periods"], answer["date"])
