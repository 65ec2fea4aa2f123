"""Each venue's download gives the chain that it was written from, however it is saved."""

import csv
import gzip
import io
import json
import re
import zipfile

import pyarrow
import pytest
from pyarrow import csv as arrow_csv
from pyarrow import parquet

from app.ingest.chains.symbols import read_symbol
from app.ingest.known.symbol_formats import SYMBOL_FORMATS
from tests.ingest.chain import assert_is_the_chain, read
from tests.ingest.saving import FORMS
from tests.ingest.venues import DOCUMENTS, DOWNLOADS, TABLES
from tests.support import imported


def request_of(download, data=None):
    return read({download.name: data or download.text}, **download.query)[0]


@pytest.mark.parametrize("venue", DOWNLOADS)
def test_a_download_gives_the_chain(api, venue):
    download = DOWNLOADS[venue]
    assert request_of(download)["quotes"].get("exercise") == download.exercise
    as_priced = {"exercise": "european"} if download.exercise == "american" else {}
    snapshot = imported(api, {download.name: download.text.encode()}, **download.query | as_priced)
    assert_is_the_chain(snapshot, download.expiries)


@pytest.mark.parametrize("venue", TABLES)
def test_the_way_of_saving_a_table_makes_no_difference(venue):
    download = TABLES[venue]
    rows, clean = list(csv.reader(io.StringIO(download.text), skipinitialspace=True)), request_of(download)
    forms = {name: form for name, form in FORMS.items() if download.text.isascii() or "code page" not in name}
    if venue == "OptionMetrics' surface":  # its one date could be either way round
        del forms["month first"], forms["day first"]
    assert [name for name, form in forms.items() if request_of(download, form(rows)) != clean] == []


@pytest.mark.parametrize("venue", DOCUMENTS)
def test_the_way_of_saving_json_makes_no_difference(venue):
    download = DOCUMENTS[venue]
    content, clean = json.loads(download.text), request_of(download)
    assert request_of(download, json.dumps(content, indent=2, sort_keys=True).encode("utf-16")) == clean
    assert request_of(download, gzip.compress(json.dumps({"answer": [content]}).encode("utf-8-sig"))) == clean


@pytest.mark.parametrize("venue", ["DoltHub", "Alpha Vantage", "Tardis", "ORATS", "yfinance, dated by its trades"])
def test_parquet_json_lines_and_zip_give_what_the_table_does(venue):
    download = TABLES[venue]
    typed = arrow_csv.read_csv(pyarrow.BufferReader(download.text.encode()))
    parquet.write_table(typed, columnar := io.BytesIO())
    by_line = "\n".join(json.dumps(record, default=str) for record in typed.to_pylist())
    with zipfile.ZipFile(zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(download.name, download.text)
    for data in (columnar.getvalue(), by_line, zipped.getvalue()):
        assert request_of(download, data) == request_of(download)


@pytest.mark.parametrize("form", SYMBOL_FORMATS, ids=lambda form: form.example)
def test_each_form_of_symbol_reads_its_example(form):
    series, strike = read_symbol(form.example)
    assert (f"{series.day}", series.sign, strike, series.venue) == ("2026-06-18", 1, 470, form.venue)
    assert re.fullmatch(form.pattern, form.example.upper())
