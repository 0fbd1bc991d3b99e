import re

from hedgetree.services.report.tables import fitted

WIDE = """<table class="runs"><thead>
<tr><th colspan="2"></th><th colspan="2">Fresh, k EUR</th><th>Own</th></tr>
<tr><th>Run</th><th>A &#34;&gt;</th><th>Root mean<br>square</th><th>Held<small>MW</small></th>
<th>Risk</th></tr></thead><tbody>
<tr><th>7</th><td>a</td><td>1</td><td>2</td><td>3</td></tr>
<tr><th colspan="3">Total</th><td>4</td><td>5</td></tr></tbody></table>"""


def test_each_cell_of_a_wide_table_gets_its_own_heading():
    found = re.findall(r'data-label="([^"]*)"(?: data-group="([^"]*)")?>(\w)', fitted(WIDE))
    assert found == [
        ("Run", "", "7"),
        ("A &#34;&gt;", "", "a"),
        ("Root mean square", "Fresh, k EUR", "1"),
        ("Held, MW", "", "2"),
        ("Risk", "Own", "3"),
        ("Held, MW", "", "4"),
        ("Risk", "Own", "5"),
    ]


def test_every_table_gets_one_frame():
    framed = '<div class="scroll"><table class="a"><tr><td>1</td></tr></table></div>'
    assert fitted(framed) == fitted('<table class="a"><tr><td>1</td></tr></table>') == framed
