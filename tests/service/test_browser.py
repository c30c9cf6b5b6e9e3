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
    assert page.eval_on_selector_all("main img", "all => all.map(image => image.naturalWidth > 0)") == [True] * 7
    with page.expect_download() as download:
        page.get_by_role("link", name="report").click()
    assert "Provenance" in download.value.path().read_text()
    first = page.url
    page.get_by_role("button", name="Run again").click()
    expect(page).not_to_have_url(first)
    expect(page.get_by_role("heading", name="Plots")).to_be_visible()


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
    for path in ("/", f"/jobs/{finished.id}", f"/new?dataset={dataset.id}", "/data", "/workers", "/jobs/0"):
        page.goto(service.url + path)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
