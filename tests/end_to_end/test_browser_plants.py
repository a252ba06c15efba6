"""Plants, webhooks and alarms in Chromium."""

from tests.support import thorough
from tests.support.browser import expect, fits_its_width, press
from tests.support.receivers import Receiver, is_signed
from tests.support.streams import ageing, post, row
from tests.support.works import FAILED, GOOD, WORN, put_model


def test_a_plant_from_its_form_to_its_first_job(lite, sqlite_database, processes, open_page):
    put_model(lite)
    for name, belief in {"Bed 1": FAILED, "Bed <2>": WORN, "Bed 3": GOOD, "Spare": GOOD}.items():
        lite.put_filter(name, model="small", belief=belief)
    page = open_page(processes.serve(sqlite_database, "--no-worker"), width=800)
    page.get_by_role("link", name="Plants").click()
    page.get_by_label("Name", exact=True).fill("North & South")
    page.get_by_placeholder("Part of a name").fill("bed")
    expect(page.get_by_label("Spare")).to_be_hidden()
    press(page, "Tick all shown")
    page.get_by_label("Crews").fill("one")
    press(page, "Add the plant")
    expect(page.get_by_role("alert")).to_contain_text("Crews")
    page.get_by_label("Crews").fill("1")
    press(page, "Add the plant")
    expect(page.get_by_text("3 filters and 1 crew")).to_be_visible()

    page.get_by_label("Precision").select_option("0.01")
    press(page, "Solve")
    expect(page.get_by_text("waiting for its turn")).to_be_visible()
    lite.run_jobs()
    expect(page.locator("#deferred")).to_contain_text("the crew is needed")
    page.wait_for_load_state()  # its text is there before its style sheets
    now, deferred, expected = (
        page.locator(f".track .job.{status}").bounding_box()
        for status in ("now", "deferred", "expected")
    )
    assert now["x"] < deferred["x"] < expected["x"]
    assert now["y"] < deferred["y"] < expected["y"]
    assert fits_its_width(page)
    press(page, "Log as begun")
    expect(page.locator(".time-line tbody tr").first).to_contain_text("Bed 1 under way")

    page.get_by_role("link", name="Edit or delete").click()
    page.get_by_text("Delete this plant").click()
    press(page, "Delete the plant")
    expect(page.get_by_text("There are no plants yet")).to_be_visible()


@thorough
def test_a_webhook_is_tested_and_alarms_are_acknowledged(
    lite, sqlite_database, processes, open_page
):
    ageing(lite, limits={"stale_windows": None})
    post(lite, [row(1, 2.5), row(1.1, 0.1), row(2, 0.1)])
    with Receiver() as receiver:
        page = open_page(processes.serve(sqlite_database, webhook_hosts=receiver.host), width=800)
        page.get_by_role("link", name="Alarms", exact=True).click()
        press(page, "Acknowledge all 2 shown")
        expect(page.get_by_text("No alarm stands")).to_be_visible()

        page.get_by_role("link", name="Webhooks").click()
        page.get_by_label("Name", exact=True).fill("cmms")
        page.get_by_label("URL").fill(receiver.url)
        secret = page.get_by_label("Secret").input_value()
        press(page, "Add the webhook")
        page.get_by_role("link", name="Edit or delete").click()
        press(page, "Save the webhook")
        press(page, "Send a test")
        expect(page.get_by_role("row", name="this is a test")).to_contain_text("delivered")
        assert fits_its_width(page)
    got = receiver.received[-1]
    assert is_signed(got.body, got.headers, secret)
