from datetime import date

from hedgetree.services.assets.exchange import Exchange
from hedgetree.services.domain.grid import Grid
from hedgetree.services.domain.products import Product
from support.portfolio_cases import utility


def test_positions_change_only_at_the_root_and_before_delivery():
    grid = Grid.between(date(2024, 1, 29), date(2024, 3, 1), "Europe/Berlin")
    exchange = Exchange.of(utility(futures={"closing_days": ["2024-01-30"]}), grid)
    january, february = (
        exchange.listings[Product.monthly(m, "base")] for m in ("2024-01", "2024-02")
    )
    assert february.open_steps.tolist() == [0, 12, 60]
    assert february.marks[-1] == len(grid) - 1
    assert january.open_steps.tolist() == []
