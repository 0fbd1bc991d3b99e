import re
import shutil
import subprocess
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from hedgetree.services import Workspace
from hedgetree.services.app.reports.report import figures_of
from hedgetree.services.app.site import visit
from hedgetree.services.report import render
from hedgetree.services.store.database import Database
from support.files import write
from support.report_cases import COMPONENT, HOSTILE
from support.sites import Site

# The same engine without the browser around it takes far less time, where it is installed.
CHROMIUM = shutil.which("chromium-headless-shell") or shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=CHROMIUM)
        yield launched
        launched.close()


def watched(browser, **options):
    """A laptop's window, far from the market's time zone."""
    page = browser.new_page(
        viewport={"width": 1280, "height": 800}, timezone_id="Pacific/Auckland", **options
    )
    seen = SimpleNamespace(page=page, errors=[], requests=[])
    page.on("console", lambda message: seen.errors.append(message.text))
    page.on("pageerror", lambda error: seen.errors.append(error))
    page.on("request", lambda request: seen.requests.append(request.url))
    return seen


@pytest.fixture(scope="module")
def opened(browser, varied):
    """A report of every kind of run."""
    seen = watched(browser, offline=True)
    seen.folder = varied.folder
    varied.workspace.report(varied.answer, out=seen.folder / "report.html")
    seen.page.goto((seen.folder / "report.html").as_uri())
    seen.page.wait_for_selector("body[data-drawn]", timeout=120_000)
    return seen


@pytest.fixture(scope="module")
def visitor(browser):
    return watched(browser)


@pytest.fixture
def page(visitor, site):
    """A window for the site, which must cause no error and no request to anywhere else."""
    visitor.page.set_viewport_size({"width": 1280, "height": 800})
    yield visitor.page
    assert visitor.errors == []
    assert {urlsplit(url).netloc for url in visitor.requests} == {f"127.0.0.1:{site.port}"}


def follow(page, name, role="link"):
    with page.expect_navigation():
        page.get_by_role(role, name=name, exact=True).first.click()


def test_every_chart_is_drawn_with_no_error_and_no_request(opened):
    marks = opened.page.eval_on_selector_all(
        ".chart", "charts => charts.map(c => c.querySelectorAll('.trace path[d]').length)"
    )
    assert len(marks) > 20
    assert all(marks)
    assert opened.errors == []
    assert opened.requests == [(opened.folder / "report.html").as_uri()]


def test_hostile_names_stay_text(opened):
    page = opened.page
    assert page.locator("main img, main a:not([href^='#']), .chart a").count() == 0
    assert f"Tree {HOSTILE}@1" in page.locator("figcaption b").all_text_contents()
    assert HOSTILE in page.locator("td.written").all_text_contents()
    assert f"{COMPONENT} (as imported)" in page.locator(".ytitle").all_text_contents()


def test_the_three_answers_fit_the_first_screen(opened):
    answers = opened.page.locator(".answers").first.bounding_box()
    assert answers["y"] + answers["height"] <= 800
    assert opened.page.evaluate("document.documentElement.scrollWidth") <= 1280


def test_times_are_the_markets_in_any_browser(opened):
    chart = opened.page.locator(".chart[aria-label='Chart: Power']")
    assert chart.evaluate("chart => chart.data[0].x[0]") == "2024-02-19T00:00"
    assert "Local time (Europe/Berlin)" in chart.text_content()


def test_charts_fit_a_narrow_window_and_then_the_paper(opened):
    page = opened.page
    fitted = (
        "() => [...document.querySelectorAll('.chart')]"
        ".every(chart => chart.layout.width === chart.clientWidth)"
    )
    page.set_viewport_size({"width": 700, "height": 800})
    page.evaluate("dispatchEvent(new Event('resize'))")
    assert page.evaluate(fitted)
    page.evaluate(f"addEventListener('beforeprint', () => (window.fitted = ({fitted})()))")
    pdf = page.pdf(prefer_css_page_size=True)
    page.set_viewport_size({"width": 1280, "height": 800})
    assert page.evaluate("window.fitted") is True
    assert len(re.findall(rb"/Type /Page\b", pdf)) > 5
    assert opened.errors == []


HIDDEN = """() => [document.documentElement, ...document.querySelectorAll('.scroll, .card')]
    .filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText.slice(0, 80))"""


def test_a_phone_hides_no_column_of_the_report_and_labels_each_figure(opened):
    page = opened.page
    page.set_viewport_size({"width": 390, "height": 800})
    page.evaluate("dispatchEvent(new Event('resize'))")
    hidden, cells = page.evaluate(HIDDEN), page.locator(".outlook tbody tr").last.locator("td")
    labels = cells.evaluate_all("all => all.map(c => getComputedStyle(c, '::before').content)")
    names = page.locator("#runs .chart").first.locator(".annotation").all_text_contents()
    page.set_viewport_size({"width": 1280, "height": 800})
    assert hidden == []
    assert labels[:3] == ['"Expected"', '"Worst 5 %"', '"Shortfall"']
    assert names[-2:] == ["Volume hedge", "No hedge"]


@pytest.fixture(scope="module")
def scriptless(browser):
    return browser.new_page(java_script_enabled=False, viewport={"width": 390, "height": 800})


def test_a_phone_hides_no_column_of_the_site_but_those_of_a_query(scriptless, site):
    pages = {"": {}, "book": {}, "hedge": {"id": 1}, "runs": {}, "run": {"id": 3}, "log": {}}
    pages |= {"compare": {"run": [2, 3]}, "backtest": {"id": 1}, "versions": {}}
    for name, asked in pages.items():
        scriptless.goto(site.address(name, **asked))
        assert scriptless.evaluate(HIDDEN) == [], name
    scriptless.goto(site.address("sql", q="TABLE runs"))
    assert len(scriptless.evaluate(HIDDEN)) == 1


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="there is no pdftotext on the PATH")
@pytest.mark.parametrize(("months", "pages"), [(7, 1), (24, 3)])
def test_on_paper_the_orders_follow_the_headline_and_each_names_its_commodity(
    scriptless, planned, months, pages
):
    with closing(Database(planned.url)) as database, database.transaction() as connection:
        report = figures_of(connection, [3])
    [run], wanted, orders = report.runs, [], []
    for profile, trade in {"base": 11.0, "peak": 22.0, "gas": 33.0}.items():
        for month in (f"{2030 + n // 12}-{n % 12 + 1:02}" for n in range(months)):
            given = {"product": month, "first": month, "last": month, "trade": trade}
            orders.append(replace(run.orders[0], profile=profile, **given))
            wanted.append((profile.title(), month, f"{trade:.0f}"))
    scriptless.set_content(render(replace(report, runs=(replace(run, orders=orders),))))
    pdf = scriptless.pdf(prefer_css_page_size=True)
    text = subprocess.check_output(["pdftotext", "-layout", "-", "-"], input=pdf).decode()
    sheets = text.split("\f")[:pages]
    rows = [re.findall(r"(\w+) +(203\d-\d\d) +buy +(\d+)", sheet) for sheet in sheets]
    assert report.verdicts[0].headline in sheets[0]
    assert "How bad it can get" in sheets[0]
    assert len(rows[0]) >= 21
    assert [row for some in rows for row in some] == wanted
    assert all("Product" in sheet for sheet in sheets)


def test_the_site_leads_from_its_first_page_to_a_hedges_source_files(page, site, varied):
    page.goto(site.url)
    page.wait_for_selector("body[data-drawn]")
    assert page.locator(".chart .trace path[d]").count() > 3
    follow(page, "hedge 1")
    assert page.locator("blockquote").text_content() == HOSTILE
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the evidence").click()
    assert varied.workspace.check_evidence(download.value.path())["ok"]
    follow(page, "small-spot@1")
    [file] = varied.workspace.show("series", "small-spot")["files"]
    assert "synthetic-history.csv" in page.locator("#lineage").text_content()
    assert file["sha256"] in page.locator("#lineage").text_content()


def test_ticks_outlast_sorting_paging_and_filtering(page, site, monkeypatch):
    monkeypatch.setattr(visit, "PAGE_SIZE", 3)
    page.goto(site.address("runs"))
    page.get_by_label("Compare run 7", exact=True).check()
    follow(page, "Next", "button")
    page.get_by_label("Compare run 2", exact=True).check()
    follow(page, "Run ▼", "button")
    assert page.locator("form tbody th").all_text_contents() == [" run 1", " run 2", " run 3"]
    page.get_by_label("Compare run 3", exact=True).check()
    page.get_by_label("Words").fill("small")
    follow(page, "Filter", "button")
    assert page.locator(":checked[name=run]").count() == 3
    page.get_by_label("Compare run 7", exact=True).uncheck()
    follow(page, "Compare the ticked runs", "button")
    page.wait_for_selector("body[data-drawn]")
    assert "Of 2 runs" in page.locator(".verdict").text_content()
    assert "small@1" in page.locator("#differences").text_content()


def test_the_books_date_is_moved_on_a_phone(page, site):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(site.address("book"))
    page.wait_for_selector("body[data-drawn]")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.get_by_role("link", name="hedge 1").count() == 1
    page.get_by_label("As it stood on").fill("2020-01-31")
    follow(page, "Show", "button")
    assert "as it stood on 2020-01-31" in page.locator("h1").text_content()
    assert page.get_by_role("link", name="hedge 1").count() == 0


def test_a_query_is_run_by_keyboard_alone_and_can_be_bookmarked(page, site):
    page.goto(site.address("sql"))
    for key in ("Tab", "Enter", "Tab"):  # the first link skips the menu
        page.keyboard.press(key)
    page.keyboard.insert_text("SELECT DISTINCT reason\nFROM hedges;")
    page.keyboard.press("Tab")
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert page.locator(".result td").all_text_contents() == [HOSTILE]
    page.context.clear_cookies()
    page.goto(page.url)
    assert page.locator(".result td").all_text_contents() == [HOSTILE]


def test_a_past_days_page_stays_and_each_book_keeps_its_own_figures(browser, filled, tmp_path):
    workspace = filled.workspace

    def quote(name, day, price, **options):
        lines = ["date,product,base", f"2024-02-{day},Mar-24,{price}"]
        workspace.import_quotes(name, write(tmp_path, lines), **options)

    def cards(address=None):
        if address:
            page.goto(address)
        return [" ".join(card.split()) for card in page.locator(".card").all_inner_texts()[:3]]

    quote("eex", 15, 68)
    quote("eex", 16, 70, append=True)
    quote("broker", 16, 60)
    for book, quotes, mw in ((None, "eex", 10), ("works", "broker", -2)):
        workspace.book(
            trades=[f"Mar-24 base {mw} @ 65"], reason="a", traded_at="2024-02-01", book=book
        )
        workspace.value_book(quotes=quotes, book=book, record=True)

    with Workspace(filled.url) as serving, browser.new_page(java_script_enabled=False) as page:
        site = Site(**serving.serve(port=0))
        morning = cards(site.url)
        assert "37 k EUR" in morning[0]  # 10 MW × 743 h × 5 EUR/MWh
        assert "+15 k EUR" in morning[1]
        follow(page, "a link to this page as it is now")
        bookmarks = [page.url, site.address("", date="2024-02-16")]
        assert [cards(each) for each in bookmarks] == [morning] * 2

        quote("eex", 19, 90, append=True)
        quote("eex", 20, 80)
        quote("broker", 21, 50)
        workspace.book(trades=["Mar-24 base 5 @ 79"], reason="b", traded_at="2024-02-20")
        workspace.approve(3, reason="not here", book="trial")
        assert cards(bookmarks[0]) == morning
        assert cards(bookmarks[1])[:2] == morning[:2]
        value, open_position, _ = cards(site.url)
        assert "115 k EUR" in value
        assert "eex@4" in value
        assert "Unknown" in open_position
        assert page.locator(".left").count() == 0

        follow(page, "works")
        follow(page, "All positions and hedges, on any date")
        value, open_position, _ = cards()
        assert "22 k EUR" in value
        assert "broker@2" in value
        assert "Unknown" in open_position

        page.goto(site.address("", book="trial"))
        assert "run 3" in cards()[1]
        assert "Still to trade" in page.locator(".left").inner_text()
        workspace.book(4)
        page.reload()
        assert "Nothing left to trade" in page.locator(".left").inner_text()
