"""What a hedge book is worth, and what it leaves open."""

from hedgetree.cli.views import Answer, page
from hedgetree.cli.views.hedges import co2_units, in_book
from hedgetree.services.domain.words import figure, number, ref


def value(answer: Answer) -> None:
    page.say(f"Value{in_book(answer)} on {answer['date']}: {number(answer['total'])} EUR", "bold")
    if answer["products"]:
        _months(answer)
    else:
        page.say("The book holds no booked deal.")
    approved = answer["approved"]
    if approved["products"]:
        page.heading(
            f"Apart from that, approved and not booked: hedge {figure(approved['hedges'])}"
        )
        _months(approved)
    rows = [*answer["products"], *approved["products"]]
    if any(_is_flat(row) for row in rows):
        page.say("* The month has no quote of its own: longer products' are spread flat.", "dim")
    co2_units(rows)
    used = [f"{each['role']} {ref(each['name'], each['version'])}" for each in answer["inputs"]]
    dated = f"; quoted on {answer['quote_date']}" if answer["quote_date"] else ""
    if used:
        page.say(f"Prices: {', '.join(used)}{dated}.", "dim")


def _is_flat(row: Answer) -> bool:
    return not row["quoted"] and row["price"] is not None


def _months(answer: Answer) -> None:
    results = ("realised", "unrealised")
    rows = [
        [
            f"{row['month']} {row['profile']}",
            number(row["position"], 2),
            *(number(row[key], 2) for key in ("average_price", "real_price")),
            "*" * _is_flat(row) + number(row["price"], 2),
            *(number(row[key]) for key in results),
        ]
        for row in answer["products"]
    ]
    prices = (f">{title}\nEUR/MWh" for title in ("Paid", "Real", "Quote"))
    page.table(
        ["Product", ">Held\nMW", *prices, ">Realised\nEUR", ">Unrealised\nEUR"],
        [*rows, ["Total", "", "", "", "", *(number(answer[key]) for key in results)]],
    )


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
    page.say("Open is still to buy; negative, to sell. Peak comes on top of base.", "dim")
    if outside:
        page.say("The run states no need for a product that it cannot trade.", "dim")
    co2_units([*months, *outside])
