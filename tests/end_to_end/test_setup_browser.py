"""A set-up in Chromium, from a raw file to the fleet, with a real server and worker."""

import pytest

from tests.support import outside_file, thorough
from tests.support.api import ok
from tests.support.browser import chromium, expect, fits_its_width, press
from tests.support.setups import simulated_export

MINUTES = 60_000


@pytest.fixture
def open_page():
    with chromium() as opened:
        yield opened


def upload(page, path):
    page.locator("input[type=file]").set_input_files(path)
    press(page, "Upload")


def go_on(page, heading, button="Continue"):
    assert fits_its_width(page)
    press(page, button)
    expect(page.get_by_role("heading", name=heading)).to_be_visible()


def enter_costs(page, currency, others=()):
    sums = {
        "Currency": currency,
        "Discount rate, % a year": "8",
        "Extra cost a day when acceptable": "250",
        "Extra cost a day when poor": "800",
        "Extra cost a day when awful": "1000",
        "Cost a day out of service": "600",
        "Replacing the media, cost": "500",
        "Replacing the media, days": "10",
    }
    for label, text in (sums | dict(others)).items():
        page.get_by_label(label).fill(text)


@thorough
def test_from_an_export_that_shows_wear_to_the_fleet(
    sqlite_database, processes, open_page, tmp_path
):
    readings, orders = simulated_export()
    (export := tmp_path / "historian.csv").write_text(readings)
    (log := tmp_path / "orders.csv").write_text(orders)
    server = processes.serve(sqlite_database)
    page = open_page(server, width=800)
    page.get_by_role("link", name="Set-up", exact=True).click()
    upload(page, export)
    expect(page.get_by_text("dates with the day first")).to_be_visible()
    expect(page.locator(".chart canvas")).to_be_visible()
    page.get_by_label("The plant's time zone").fill("Europe/London")
    press(page, "Read it again")
    expect(page.get_by_text("times in Europe/London")).to_be_visible()
    go_on(page, "Which columns are your filters?")

    expect(page.get_by_label("Shared inlet")).to_have_value("WTW.CLAR.TURB")
    page.get_by_label("Outlet", exact=True).nth(1).select_option("")
    press(page, "Add a filter")
    page.keyboard.type("<b>North & 2")
    page.get_by_label("Outlet", exact=True).nth(2).select_option("WTW.RGF02.TURB_OUT")
    go_on(page, "When was work done?")

    upload(page, log)
    expect(page.get_by_label("Filter # media renewal")).to_have_value("is:replace")
    expect(page.get_by_label("RGF-002")).to_have_value("is:<b>North & 2")
    go_on(page, "What do wear and work cost?")

    others = {
        "Where acceptable begins": "0.154",
        "Where poor begins": "0.31",
        "Where awful begins": "0.525",
        "Chemical cleaning, cost": "1,200",
        "Chemical cleaning, days": "3",
    }
    enter_costs(page, "£", others)
    press(page, "Continue")
    expect(page.get_by_role("alert")).to_contain_text("could be read in two ways")
    page.get_by_label("Chemical cleaning, cost").fill("200")
    go_on(page, "Ready to run")

    go_on(page, "Setting up our-works", button="Fit, solve and replay")
    verdict = page.locator("#verdict")
    expect(verdict).to_contain_text(
        "only a guess: perhaps £",
        timeout=10 * MINUTES,
    )
    expect(verdict).to_contain_text("These data show wear")
    expect(verdict).to_contain_text("too little chemical cleaning")
    expect(page.get_by_role("heading", level=1)).to_have_text("Fleet")
    expect(page.get_by_role("link", name="<b>North & 2")).to_be_visible()
    first = ok(processes.client(server).get("/v1/filters/RGF01"))
    assert first["as_of"].startswith("2024-10-26T11:00")
    assert first["decision"] is not None

    page.get_by_role("link", name="The verdict in full").click()
    assert fits_its_width(page)
    page.get_by_role("link", name="undo this set-up").click()
    go_on(page, "Ready to run", button="Undo the set-up")
    page.get_by_role("link", name="Fleet").click()
    expect(page.get_by_text("There are no filters yet")).to_be_visible()


@thorough
def test_renfrew_shows_little_wear(sqlite_database, processes, open_page):
    export = outside_file("data/renfrew-daily.csv")
    page = open_page(processes.serve(sqlite_database))
    page.goto("/ui/setup")
    upload(page, export)
    expect(page.get_by_text("2017-01-01 00:00 UTC to 2024-12-31 00:00 UTC")).to_be_visible()
    go_on(page, "Which columns are your filters?")

    expect(page.get_by_label("Shared inlet")).to_contain_text("[Act1] Turbidity [NTU]")
    assert page.get_by_label("Shared inlet").input_value().startswith("[Act")
    for row in range(3):
        outlet = page.get_by_label("Outlet", exact=True).nth(row)
        expect(outlet).to_have_value(f"[Filt{row + 1}] Turbidity [NTU]")
        flow = page.get_by_label("Flow", exact=True).nth(row)
        expect(flow).to_have_value(f"[Filt{row + 1}] Flow [m3/d]")
    go_on(page, "When was work done?")
    go_on(page, "What do wear and work cost?", button="Continue without a work log")
    enter_costs(page, "CAD")
    go_on(page, "Ready to run")
    press(page, "Fit, solve and replay")

    verdict = page.locator("#verdict")
    expect(verdict).to_contain_text("little or no wear, so no gain", timeout=20 * MINUTES)
    expect(verdict).not_to_contain_text("CAD")
    expect(page.get_by_role("link", name="Filter 3")).to_be_visible()
