"""A whole report, with its figures, in headless Chromium."""

import shutil

import pytest
import xarray as xr
from support import model_run

import xshapley

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
pytest.importorskip("jinja2")
pytest.importorskip("matplotlib")
playwright = pytest.importorskip("playwright.sync_api")

MARKUP = '"><b>bold</b>'
QUIET = ["--disable-gpu", "--disable-quic", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    """The open page, and all that it requested or logged."""

    def model(on):
        tas = model_run("<script>" in on, "ice" in on)["tas"].isel(time=0, drop=True)
        return xr.Dataset({"tas": tas, MARKUP: ((), float(len(on)), {"units": MARKUP})})

    path = tmp_path_factory.mktemp("report") / "report.html"
    runs = xshapley.evaluate(model, ["<script>", "ice"]).assign_attrs(source=MARKUP)
    xshapley.report(runs, path, title=f"</title>{MARKUP}")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page, events = browser.new_page(offline=True), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.goto(path.as_uri())
        yield page, events
        browser.close()


@pytest.fixture
def page(visit):
    page, _ = visit
    page.set_viewport_size({"width": 1200, "height": 800})
    page.emulate_media(media="screen")
    page.reload()
    return page


def shown(page):
    """The descriptions of the figures that can be seen."""
    return [image.get_attribute("alt") for image in page.locator("img:visible").all()]


def test_no_errors_and_no_requests(visit, page):
    assert {event for event in visit[1] if not event.startswith("data:")} == {page.url}
    assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.alt)")


def test_names_stay_text(page):
    assert page.locator("script, b").count() == 0
    assert page.locator("#results tbody th").first.inner_text() == "<script>"
    assert page.locator("#design th").first.inner_text() == "<script>"
    assert page.title() == f"</title>{MARKUP}"


def test_the_switch_by_mouse_and_keyboard(page):
    first = shown(page)
    assert len(first) == 2 and first[0].startswith("Maps") and "<script>" in first[0]
    page.locator("label").nth(1).click()
    (other,) = shown(page)
    assert MARKUP in other
    page.keyboard.press("ArrowLeft")
    assert shown(page) == first


def test_a_phone_gets_a_column_of_maps_and_paper_gets_every_variable(page):
    def shape():
        box = page.locator("img:visible").first.bounding_box()
        return box["height"] / box["width"]

    assert shape() < 1
    page.set_viewport_size({"width": 320, "height": 640})
    assert shape() > 1 and page.evaluate("document.documentElement.scrollWidth") <= 320
    page.emulate_media(media="print")
    assert shape() < 1 and len(shown(page)) == 3
