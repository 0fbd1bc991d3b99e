"""What a hedge book is worth, and what it leaves open."""

from hedgetree.cli.views import Answer, page
from hedgetree.cli.views.hedges import co2_units, in_book
from hedgetree.cli.views.words import figure, number, ref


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
