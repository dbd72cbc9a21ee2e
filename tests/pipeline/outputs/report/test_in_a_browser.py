import shutil
from pathlib import Path

import pytest

playwright = pytest.importorskip("playwright.sync_api")

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser(bulletin):
    """The homes come first, since Dagster cannot run inside playwright's event loop."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("there is no chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a page offline. The test fails if it logs an error or asks for anything else."""
    context = browser.new_context(offline=True)
    problems = []

    def opened(built, width=1280, link=""):
        page, address = (
            context.new_page(),
            (built if isinstance(built, Path) else built.home.report).as_uri(),
        )
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda sent: sent.url.startswith(address) or problems.append(sent.url))
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(address + link)
        return page

    yield opened
    context.close()
    assert problems == []


def listed(page):
    return page.locator(".area-table tbody a").all_text_contents()


def test_an_area_is_chosen_from_the_table_the_map_the_list_or_a_link(visit, daily):
    page = visit(daily, link="#area=SIM009")
    name = page.locator(".area-name")
    assert name.text_content() == "Simulated area 9"
    first = listed(page)[1]
    page.locator(".area-table tbody a").nth(1).click()
    assert name.text_content() == first
    page.locator(".map path", has_text="Simulated area 4:").click()
    assert name.text_content() == "Simulated area 4"
    page.select_option(".choice", label="Simulated region 2")
    assert name.text_content() == "Simulated region 2"
    assert page.locator("#area [data-chart=counts] .plot > svg").is_visible()


def test_the_keyboard_alone_finds_an_area_and_reads_its_chart(visit, daily):
    page = visit(daily)
    page.focus(".search")
    page.keyboard.type("sim007")
    for key in ("Enter", "Tab", "Tab", *["ArrowLeft"] * 3):
        page.keyboard.press(key)
    stored = daily.query(
        "FROM nowcasts WHERE area_code = 'SIM007' AND target = 'count' "
        "AND as_of = '2024-02-09' AND reference_date = '2024-02-08'"
    ).iloc[0]
    tip = page.locator("#area [data-chart=counts] .tip").text_content()
    assert tip.startswith(f"Thu 8 Feb 2024Nowcast {stored['median']:.0f}Moving")
    assert f"Reported so far {stored['reported']:.0f}50%" in tip
    assert tip.endswith(f"95% interval {stored['lower_95']:.0f} to {stored['upper_95']:.0f}")


def test_search_looks_at_names_and_regions_whatever_their_accents(visit, daily):
    page = visit(daily)
    page.fill(".search", "SOHNE")
    assert listed(page) == [daily.areas["area_name"][2]]
    page.fill(".search", "nowhere [(")
    assert listed(page) == []
    assert page.text_content(".found") == "Nothing matches"


def test_columns_sort_by_value_both_ways_with_blanks_last(visit, daily):
    page = visit(daily)
    page.click(".more")
    week = daily.snapshot("2024-02-09").query("reference_date >= '2024-02-02'")
    counts = week.merge(daily.areas).groupby("area_name")["count"].sum()
    table = page.locator(".area-table")
    for ascending in (False, True):
        table.get_by_role("button", name="Reported").click()
        assert counts[listed(page)].tolist() == sorted(counts, reverse=not ascending)
    for _ in range(2):
        table.get_by_role("button", name="Per 100,000").click()
        assert listed(page)[-1] == "Simulated area 12"
    table.get_by_role("button", name="Area").click()
    assert listed(page)[5:11] == [f"Simulated area {n}" for n in (4, 7, 9, 10, 11, 12)]


def test_the_map_changes_its_measure_and_enlarges_a_region(visit, daily):
    page = visit(daily)
    stored = daily.query("FROM trends WHERE as_of = '2024-02-09' AND area_code = 'SIM004'")
    r, verdict = stored.loc[0, ["r", "trend"]]
    assert f"Simulated area 4: {verdict}" in page.locator(".map title").all_text_contents()
    page.locator(".map label").last.click()
    assert f"Simulated area 4: {r:.2f}" in page.locator(".map title").all_text_contents()
    page.select_option(".zoom", label="Simulated region 2")
    assert page.get_attribute(".map svg", "viewBox").startswith("2000 0 2000 ")


def test_names_and_titles_stay_text(visit, daily):
    page = visit(daily)
    for name in daily.areas["area_name"][:3]:
        page.select_option(".choice", label=name)
        assert page.text_content(".area-name") == name
    assert page.text_content("h1").startswith("<b>Flu</b>")
    assert page.locator("img").count() == 0
    assert page.evaluate("window.hit") is None


@pytest.mark.parametrize("home", ["daily", "weekly", "troubled"])
def test_every_kind_of_page_fits_a_phone_and_draws_for_every_choice(visit, request, home):
    page = visit(request.getfixturevalue(home), width=360)
    assert page.locator("#total .plot > svg").is_visible()
    for index in range(page.locator(".choice option").count()):
        page.select_option(".choice", index=index)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_copied_link_opens_its_own_area_and_an_unknown_one_says_so(visit, daily):
    page = visit(daily)
    links = page.eval_on_selector_all(
        "a[data-place]", "links => links.map(a => [a.getAttribute('href'), a.textContent])"
    )
    assert len(dict(links)) > 10
    for link, name in dict(links).items():
        page.goto(daily.home.report.as_uri() + link)
        assert page.text_content(".area-name") == name
    page = visit(daily, link="#area=No%20where%")
    assert "no area “No where%”" in page.text_content(".unknown")
    assert page.locator(".unknown").is_visible()


def test_enter_opens_the_area_whose_exact_name_was_typed(visit, daily):
    """York is also part of another area's name and of a region's."""
    page = visit(daily)
    typed = {name: name for name in daily.areas["area_name"]}
    for text, name in (typed | {"kings lynn and": "King's Lynn & West Norfolk"}).items():
        page.fill(".search", text)
        page.press(".search", "Enter")
        assert page.text_content(".area-name") == name


def test_back_returns_the_keyboard_to_the_alert_that_was_opened(visit, daily):
    page = visit(daily)
    alerts = page.locator("#alerts tbody a")
    alerts.nth(1).press("Enter")
    assert page.evaluate("document.activeElement.id") == "area"
    page.go_back()
    playwright.expect(alerts.nth(1)).to_be_focused()
    page.keyboard.press("Tab")
    playwright.expect(alerts.nth(2)).to_be_focused()


def test_a_phone_labels_the_probabilities_and_keeps_the_areas_alerts(visit, daily):
    page = visit(daily, width=360)
    assert "probability" in page.locator("#alerts tbody tr").first.inner_text()
    page.click(".more")
    stored = daily.query(
        "FROM alerts WHERE as_of = '2024-02-09' AND status IN ('new', 'continuing') "
        "AND rule != 'reporting'"
    )
    assert page.locator(".area-table .tag:visible").count() == len(stored) > 0


def test_print_draws_charts_at_the_papers_width_under_plain_headings(visit, daily):
    page = visit(daily, width=1600)
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.set_viewport_size({"width": 700, "height": 1000})
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    scales = page.eval_on_selector_all(".plot > svg", "all => all.map(x => x.getScreenCTM().a)")
    assert len(scales) > 3 and min(scales) > 0.9
    assert page.locator(".area-table thead").inner_text().split()[:2] == ["Area", "Trend"]
    assert page.locator(".area-table thead button:visible").count() == 0


def test_a_wide_forecast_does_not_flatten_the_data(visit, daily):
    page = visit(daily)
    top, note = page.evaluate("""() => {
        const chart = feeds[0].data.charts.counts, box = document.querySelector("#total .plot");
        const band = chart.layers.find((layer) => layer.name === "95% interval");
        band.edges[1][0] = band.edges[1][0].replace(/\\d+$/, "99999999");
        drawChart(box, chart, unpack(chart, 0), 600, 200);
        const ticks = all("text", box).map((x) => +x.textContent.replace(",", ""));
        return [Math.max(...ticks.filter(Number.isFinite)), box.querySelector(".cut").textContent];
    }""")
    highest = daily.snapshot("2024-02-09").groupby("reference_date")["count"].sum().max()
    assert highest < top < 3 * highest
    assert "above the top" in note


def test_the_feeds_of_a_bulletin_have_their_own_links_and_fit_a_phone(visit, bulletin):
    page = visit(bulletin, width=360)
    ids = page.eval_on_selector_all("[id]", "all => all.map(x => x.id)")
    assert len(set(ids)) == len(ids)
    before = page.locator(".area-name").first.text_content()
    link = page.locator(".feed").last.get_by_role("link", name="SIM003").last.get_attribute("href")
    page = visit(bulletin, width=360, link=link)
    assert page.locator(".area-name").all_text_contents() == [before, "SIM003"]
    assert page.evaluate("document.documentElement.scrollWidth") == 360
