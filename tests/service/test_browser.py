"""The main path in a real browser. Set BOOTFIT_TEST_BROWSER if Chromium or Chrome is not on the PATH."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.processes import ENDLESS

BROWSER = os.environ.get("BOOTFIT_TEST_BROWSER") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
MARKUP = "<img src=x onerror=alert(1)>$\\bad{$"
POINTS = f"Messung\nL;{MARKUP};err\n4;1,91;0,02\n8;1,52;0,02\n16;1,34;0,02\n32;1,21;0,02\n64;1,17;0\n"

pytestmark = pytest.mark.skipif(BROWSER is None, reason="there is no Chromium")
expect.set_options(timeout=120_000)


@pytest.fixture
def page(service, finished):
    """Signed in by way of a colleague's link. It fails on a script's error, a blocked resource, or an outside one."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        faults = []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith((service.url, "data:")) or faults.append(request.url))
        page.goto(finished.url)
        page.get_by_label("Token").fill(service.token)
        page.get_by_role("button", name="Sign in").click()
        expect(page).to_have_url(finished.url)
        yield page
        assert faults == []


def test_from_a_file_to_a_report_with_mistakes_on_the_way(page):
    page.get_by_role("link", name="New job", exact=True).click()
    page.set_input_files("[name=file]", {"name": "bad.dat", "mimeType": "text/plain", "buffer": b"1 2\n3 4\n5\n6 7\n"})
    expect(page.locator("#file-mistake")).to_contain_text("line 3 has 1 value")
    page.set_input_files("[name=file]", {"name": "points.csv", "mimeType": "text/csv", "buffer": POINTS.encode()})
    expect(page.locator("section")).to_contain_text("decimal commas")

    page.get_by_label("Model", exact=True).fill("Tc + A / L^")
    page.get_by_label("Name", exact=True).fill(MARKUP)
    page.get_by_label("Replicas").fill("2000")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#model + .mistake")).to_contain_text("Tc + A / L^")
    expect(page.get_by_label("Name", exact=True)).to_have_value(MARKUP)
    page.get_by_label("Model", exact=True).fill("Tc + A / L^w")
    page.keyboard.press("Enter")
    expect(page.locator("#sigma + .mistake")).to_contain_text("must be positive")
    page.get_by_label("Rows to use").fill("err > 0")
    page.get_by_role("button", name="Run").click()

    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.locator("td", has_text=re.compile(r"^1\.\d+\(\d+\)$")).first).to_be_visible()
    expect(page.locator("main img")).to_have_count(8)
    page.get_by_alt_text("fit").scroll_into_view_if_needed()
    expect(page.get_by_alt_text("fit")).not_to_have_js_property("naturalWidth", 0)
    with page.expect_download() as download:
        page.locator("figure").first.get_by_role("link", name="PNG").click()
    assert (download.value.suggested_filename, download.value.path().read_bytes()[1:4]) == ("fit.png", b"PNG")
    with page.expect_download() as download:
        page.get_by_role("link", name="report").click()
    assert "Provenance" in download.value.path().read_text()
    first = page.url
    page.get_by_role("button", name="Run again").click()
    expect(page).not_to_have_url(first)
    expect(page.get_by_role("heading", name="Plots")).to_be_visible()


def test_a_file_that_is_chosen_before_the_script_arrives_is_read(page, service):
    held = []
    page.route("**/pages.js*", lambda route: held.append(route))
    page.goto(f"{service.url}/new", wait_until="commit")
    page.set_input_files("[name=file]", {"name": "points.csv", "mimeType": "text/csv", "buffer": POINTS.encode()})
    while not held:
        page.wait_for_timeout(20)
    held[0].continue_()
    expect(page.locator("section")).to_contain_text("decimal commas")


def test_a_failed_job_is_edited_with_its_mistake_marked_and_run_again(page, service):
    spec = {"kind": "fit", "model": "a*x", "x": "x", "y": "y", "sigma": "err"}
    job = service.client.submit(spec, {"x": [1, 2, 3], "y": [2, 4, 7], "err": [1, 1, 0]}, name=MARKUP)
    job.wait()
    page.goto(job.url)
    page.get_by_role("link", name="Edit and run again").click()
    expect(page.locator("mark")).to_contain_text('sigma = "err"')
    editor = page.get_by_label("Spec", exact=True)
    text = editor.input_value()
    editor.fill(text + 'wehre = "</textarea>err > 0"')
    page.get_by_role("button", name="Run").click()
    expect(page.locator(".mistake")).to_contain_text("did you mean 'where'?")
    expect(page.locator("mark")).to_contain_text('wehre = "</textarea>')
    editor.fill(text + 'where = "err > 0"')
    page.get_by_role("button", name="Run").click()
    expect(page.get_by_role("heading", name="What to quote")).to_be_visible()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)


def test_progress_is_live_and_a_job_can_be_cancelled(page, service, dataset):
    page.goto(service.url)
    page.get_by_label("tag").fill("watched live")
    page.get_by_role("button", name="Filter").click()
    expect(page.get_by_text("No job matches.")).to_be_visible()
    job = service.client.submit(ENDLESS, dataset, name="the long one", tags=["watched live"])
    try:
        expect(page.locator("progress[value]")).to_be_visible()
        page.goto(f"{service.url}/workers")
        page.get_by_role("link", name=job.id).first.click()
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator(".state")).to_have_text("cancelled")
    finally:
        job.cancel()


def test_no_page_is_wider_than_a_phone(page, service, dataset, finished):
    page.set_viewport_size({"width": 360, "height": 700})
    for path in (
        "/",
        f"/jobs/{finished.id}",
        f"/new?dataset={dataset.id}",
        f"/jobs/{finished.id}/edit",
        "/data",
        "/workers",
        "/jobs/0",
    ):
        page.goto(service.url + path)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
