"""The desk page in a real browser."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import ROOT, vanilla

MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=90_000)


@pytest.fixture
def page(server):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("the page is not tested: Chromium is not installed")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=["--enable-unsafe-swiftshader"]).new_page()
        page.faults, page.asked = [], []
        page.on("console", lambda message: message.type == "error" and page.faults.append(message.text))
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        page.on("request", lambda request: page.asked.append(request.url))
        page.set_default_timeout(90_000)
        page.goto(server.url)
        yield page


def figure(page, panel, name):
    return page.locator(f"#{panel} dt:text-is('{name}') + dd")


def test_a_chain_goes_from_a_file_to_charts_a_fit_and_prices(page, server):
    expect(figure(page, "market", "Underlying")).to_have_text("DEMO")
    chain = (ROOT / "app/samples/equity-chain.csv").read_text().replace("DEMO", MARKUP)
    page.set_input_files("#files", {"name": "chain.csv", "mimeType": "text/csv", "buffer": chain.encode()})
    expect(figure(page, "market", "Underlying")).to_have_text(MARKUP, ignore_case=True)
    for drawn in ("#smile .point", "#density .js-line", "#implied canvas", "#local canvas"):
        expect(page.locator(drawn).first).to_be_attached()
    page.click("#calibrate form button")
    expect(figure(page, "calibrate", "kappa")).to_be_visible()
    expect(page.locator("#smile .legend")).to_contain_text("heston")
    page.fill("#price [name=strike]", "105")
    page.click("#price form button")
    expect(figure(page, "price", "Strike")).to_have_text("105")
    expected = server.api.ok("/v1/snapshots/latest:DEMO/prices", {"instruments": [vanilla(105, "3M")]})["results"][0]
    assert float(figure(page, "price", "Price").inner_text()) == pytest.approx(expected["price"], rel=1e-5)
    assert '"strike":105' in page.locator("#price pre").text_content()
    page.click("#simulate form button >> nth=0")
    expect(page.locator("#simulate .point").first).to_be_attached()
    assert page.faults == []
    assert page.locator("img").count() == 0
    assert all(url.startswith((server.url, "data:", "blob:")) for url in page.asked)
    page.fill("#price [name=expiry]", "soon")
    page.click("#price form button")
    expect(page.locator("#price .error")).to_contain_text("'soon' is not a time")
    expect(figure(page, "price", "Price")).to_have_count(0)
