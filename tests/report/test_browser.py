import os
import shutil

import pytest

import qudit_compiler as qc
from tests.shots.chips import memory

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--disable-quic"]
        )
        yield browser
        browser.close()


@pytest.fixture(scope="module", params=["transmon-line", "ion-chain"])
def address(request, tmp_path_factory):
    target = qc.load_target(request.param, changes={"name": "<b>unbroken" + "_name" * 30})
    folder = tmp_path_factory.mktemp("report")
    qc.verify(qc.compile(qc.load_code("bit-flip").encode(), target), shots=2000).save(folder)
    return (folder / "report.html").as_uri()


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_renders_quietly_and_never_scrolls_sideways(browser, address, width):
    problems, requests = [], []
    with browser.new_page(viewport={"width": width, "height": 800}) as page:
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        for summary in page.locator("summary").all():
            summary.click()
        assert page.locator("details[open]").count() == 3
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator(".qc-verdict").bounding_box()["y"] < 400
        figures = [figure.bounding_box() for figure in page.locator("svg").all()]
    assert len(figures) == 5
    assert all(figure["width"] > 250 and figure["height"] > 60 for figure in figures)
    assert problems == []
    assert requests == [address]


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_on_shots_never_scrolls_sideways(browser, tmp_path, width):
    runs = [qc.decode(each, qc.sample(each, 3000)) for each in (memory(rounds=2), memory())]
    qc.fit_rounds(runs).save(tmp_path)
    with browser.new_page(viewport={"width": width, "height": 800}) as page:
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("svg").count() >= 5
        figures = page.locator("table", has_text="detection fraction")
        assert figures.bounding_box()["width"] <= width
