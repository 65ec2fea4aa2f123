"""The page in a real browser, as the tests work it."""

import json
import re
from urllib.parse import urlencode

from playwright.sync_api import expect

from tests.support import ROOT, sample

PATIENCE_MS = 90_000
MARKUP = "<a href='//x.invalid'><img src=x onerror=alert(1)>&amp;</a>"
expect.set_options(timeout=PATIENCE_MS)


class Desk:
    """Notes every console error, and every request to another host."""

    def __init__(self, page, url):
        self.page, self.url, self.faults = page, url, []
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("request", lambda request: self._is_own(request.url) or self.faults.append(request.url))

    def _is_own(self, url):
        return url.startswith((f"{self.url}/", "data:", "blob:"))

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def open(self, view, **fields):
        spelt = {name: each if isinstance(each, str) else json.dumps(each) for name, each in fields.items()}
        self.page.goto(f"{self.url}/#/{view}?{urlencode(spelt)}")

    def press(self, text, within="body"):
        self[within].get_by_role("button", name=text, exact=True).click()

    def was_refused(self, status):
        """The browser logs each refusal, even one that the test asked for."""
        refusals = [each for each in self.faults if f"responded with a status of {status}" in each]
        self.faults[:] = [each for each in self.faults if each not in refusals]
        return bool(refusals)

    def settled(self, *panels):
        for panel in panels:
            expect(self[f"#{panel}[aria-busy=false]:not(.outdated)"]).to_be_attached()
            errors = self[f"#{panel} .error"].all_inner_texts()
            assert errors == [], errors

    def figure(self, panel, name):
        return self[f"#{panel} dt:text-is('{name}') + dd"]

    def rows(self, panel):
        """Each row of the panel's first table by its first cell, as its cells by their heads, less marks and units."""
        heads, *rows = self[f"#{panel} table"].first.evaluate(_CELLS)
        return {row[0]: dict(zip(heads, row, strict=True)) for row in rows}

    def traces(self, panel, index=0):
        chart = self[f"#{panel} .js-plotly-plot"].nth(index)
        return {each.get("name"): each for each in chart.evaluate("(chart) => chart.data")}

    def drop(self, name, text):
        files = self.page.evaluate_handle(_FILES, [name, text])
        self.page.dispatch_event("body", "drop", {"dataTransfer": files})

    def has_no_markup(self):
        return self["img, [href^='//x.invalid'], svg a"].count() == 0

    def expect_to_fit(self, width):
        self.page.set_viewport_size({"width": width, "height": 800})
        self.page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


_CELLS = """(table) => [...table.rows].map((row) => [...row.cells].map((cell) => {
    const copy = cell.cloneNode(true);
    copy.querySelectorAll("small, .flag, .unit").forEach((each) => each.remove());
    return copy.textContent;
}))"""
_FILES = """([name, text]) => {
    const files = new DataTransfer();
    files.items.add(new File([text], name));
    return files;
}"""


def shows(text, value):
    """Whether the text is the value, rounded to the text's own decimals, with three digits or more."""
    digits = text.replace(",", "")
    places = len(digits.partition(".")[2])
    return abs(float(digits) - value) <= 0.5001 * 10**-places and len(re.sub(r"\D", "", digits).lstrip("0")) >= 3


def chain_text():
    return (ROOT / "app/samples/equity-chain.csv").read_text()


def store_chain(api, underlying, **options):
    given = api.post("/v1/snapshots/import", content=chain_text(), params={"underlying": "PAGE-SAMPLE"}).json()
    request = api.get(f"/v1/snapshots/{given['id']}/input").json()
    return api.snapshot(request | {"underlying": underlying} | options)


def store_broker_quotes(api, pair):
    return api.snapshot(sample("fx-broker") | {"underlying": pair})
