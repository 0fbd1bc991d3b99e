import csv
import io
import itertools

import fastexcel
import polars as pl

from hedgetree.services.files import export
from hedgetree.services.files.tables.formulas import guard, unguard

TEXTS = ["".join(each) for n in range(5) for each in itertools.product("=;,'\" \t\nx", repeat=n)]


def test_guarding_is_reversible():
    assert unguard(guard(pl.Series(TEXTS))).to_list() == TEXTS


def test_no_separator_makes_a_formula():
    text = export.csv_text(pl.DataFrame({"n": 1, "reason": ["ok;=1+1", *TEXTS]}))
    assert "ok;'=1+1" in text
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(text), delimiter=separator)
        assert not [cell for row in rows for cell in row if cell.strip().startswith("=")]


def test_a_workbook_keeps_long_text_whole(tmp_path, caplog):
    texts = {"reason": "abc" * 25_000, "note": "😀" * 20_000, "markup": "<r><t>a</t></r>"}
    export.write_table(pl.DataFrame([texts, dict.fromkeys(texts, "short")]), tmp_path / "a.xlsx")
    sheet = fastexcel.read_excel(tmp_path / "a.xlsx").load_sheet(0).to_polars()
    for name, text in texts.items():
        cells = sheet.select(f"^{name}.*$").row(0)
        assert "".join(cells) == text
        assert max(len(cell.encode("utf-16-le")) for cell in cells) <= 2 * 32_767
    assert "'reason' is too long for a cell" in caplog.text
