import gzip

import numpy as np
import pytest
from statsmodels.regression.recursive_ls import RecursiveLS
from statsmodels.tsa.api import VAR

from tests.histories import as_csv, as_json, history, shapes
from tests.support import market, reference, sample, shared, upload

BTC = reference("figures")["dsfm"]["btc"]


@pytest.fixture(scope="module")
def btc(api):
    return api.post("/v1/panels", content=shared("markets/btc_2026q1.csv.gz").read_bytes()).json()["id"]


@pytest.fixture(scope="module")
def synthetic(api):
    columns, loadings = history(150, 40)
    panel = api.ok("/v1/panels", as_json(columns))["id"]
    return api.ok("/v1/factor-models", {"panel": panel, "bandwidths": [0.03, 0.06]}, wait=200), loadings, panel


def codes(answer):
    return {each["code"] for each in answer["warnings"]}


def test_btc_matches_the_reference(api, btc):
    four, three = (api.job("factor-models", panel=btc, factors=n, bandwidths=[0.05, 0.1]) for n in (4, 3))
    assert four["explained_variance"] == pytest.approx(BTC["value"]["explained_variance_L1_to_L4"], abs=1e-3)
    scores, expected = three["dynamics"]["out_of_sample"], BTC["forecast_by_L"]["3"]
    assert scores["quotes"] == expected["quotes_scored"]
    assert scores["sticky_moneyness"] == pytest.approx(expected["mse"]["sticky_moneyness"], rel=1e-6)
    assert scores["factor_model"] == pytest.approx(expected["mse"]["dsfm_var1"], rel=0.1)
    assert scores["factor_model_plus_residual"] == pytest.approx(
        expected["mse"]["dsfm_var1_plus_last_residual"], rel=0.1
    )
    assert "naive_wins" in codes(three)
    assert three["labels"][0] == "level"


def test_narrow_bandwidths_give_a_sound_fit_or_a_clear_error(api, btc):
    request = {"panel": btc, "bandwidths": [0.03, 0.02]}
    fit = api.job("factor-models", **request)
    basis = np.array(fit["basis"])
    assert np.abs(basis[0] + np.tensordot(fit["loadings"], basis[1:], 1)).max() < 1.5
    assert fit["explained_variance"][-1] > 0.985
    assert "thin_nodes" in codes(fit)
    assert api.refused("/v1/factor-models", request | {"grid": [25, 25]})["errors"][0]["loc"] == ["bandwidths", 1]


def test_true_factors_are_recovered(synthetic):
    fit, truth = synthetic[0]["result"], synthetic[1]
    design = np.c_[np.ones(len(truth)), fit["loadings"]]
    misses = truth - design @ np.linalg.lstsq(design, truth)[0]
    assert np.all(misses.var(axis=0) < 0.01 * truth.var(axis=0))
    density, factors = np.ravel(fit["density"]), np.reshape(fit["basis"][1:], (3, -1))
    assert (factors * density) @ factors.T == pytest.approx(np.eye(3), abs=1e-10)
    x, t = np.meshgrid(fit["grid"]["moneyness"], fit["grid"]["maturity"], indexing="ij")
    for shape in shapes(x.ravel(), t.ravel()):
        assert np.sum((factors @ (shape * density)) ** 2) > 0.99 * density @ shape**2
    assert sorted(fit["labels"]) == ["level", "skew", "term"]


def test_dynamics_and_forecasts_agree_with_statsmodels(api, synthetic):
    job = synthetic[0]
    fit, loadings = job["result"], np.array(job["result"]["loadings"])
    dynamics, theirs = fit["dynamics"], VAR(loadings).fit(fit["dynamics"]["order"])
    table = VAR(loadings).select_order(8).ics
    for ours, name in (("fpe", "fpe"), ("aic", "aic"), ("sc", "bic"), ("hq", "hqic")):
        assert dynamics["criteria"][ours] == pytest.approx(table[name][1:], rel=1e-8, abs=0)
    assert np.array(dynamics["coefficients"]) == pytest.approx(theirs.coefs, abs=1e-8)
    assert np.hypot(*np.transpose(dynamics["roots"])) == pytest.approx(np.sort(1 / np.abs(theirs.roots))[::-1])
    running = RecursiveLS(loadings[1:, 0], np.c_[np.ones(149), loadings[:-1] - loadings.mean(0)]).fit().cusum_squares
    stray = np.abs(running - np.arange(1, running.size + 1) / running.size).max()
    assert dynamics["cusum_of_squares"]["statistics"][0] == pytest.approx(stray, abs=1e-4)
    assert all(each["break_date"] in fit["dates"] for each in dynamics["unit_roots"])
    ahead, basis = api.ok(f"/v1/factor-models/{job['id']}/forecasts", {"days": 5}), np.array(fit["basis"])[:, 12, 3]
    assert ahead["loadings"] == pytest.approx(theirs.forecast(loadings, 5)[-1])
    spread = np.sqrt(basis[1:] @ theirs.mse(5)[-1] @ basis[1:] + fit["residual_variance"])
    assert np.log(ahead["upper"][12][3] / ahead["vols"][12][3]) == pytest.approx(1.959964 * spread)


def test_no_factors_is_nadaraya_watson_with_a_growing_bandwidth(api):
    columns, _ = history(50, 30)
    panel = api.ok("/v1/panels", as_json(columns))["id"]
    fit = api.job("factor-models", panel=panel, factors=0, bandwidths=[0.05, 0.05], bandwidth_growth=0.2)
    x, t = fit["grid"]["moneyness"][7], fit["grid"]["maturity"]
    gaps = (columns["moneyness"] - x) / 0.05, (columns["maturity"] - t[15]) / (0.05 + 0.2 * (t[15] - t[0]))
    weights = np.prod(np.maximum(1 - np.square(gaps), 0) ** 2, axis=0)
    assert fit["basis"][0][7][15] == pytest.approx(np.average(np.log(columns["vol"]), weights=weights), abs=1e-5)


def test_aic_smooths_more_when_there_is_more_noise(api):
    panels = (api.ok("/v1/panels", as_json(history(15, 12, noise=noise)[0]))["id"] for noise in (0.002, 0.2))
    clean, noisy = (api.job("factor-models", panel=panel, factors=1)["bandwidths"] for panel in panels)
    assert np.prod(clean) < np.prod(noisy)


def test_a_panel_has_one_id_however_it_is_sent(api):
    columns, _ = history(3, 4, 2)
    expected = api.ok("/v1/panels", as_json(columns))["id"]
    text = as_csv({name: column[::-1] for name, column in columns.items()})
    german = text.replace(",", ";").replace(".", ",").replace("vol", "Implied Vol").encode("utf-16")
    assert api.post("/v1/panels", content=gzip.compress(text.encode())).json()["id"] == expected
    assert upload(api, {"vols.csv": german}, "panels").json()["id"] == expected
    assert api.get("/v1/panels").json()["items"][0]["id"] == expected
    assert api.delete(f"/v1/panels/{expected}").status_code == 204
    assert api.get(f"/v1/panels/{expected}").status_code == 404


def test_panel_rows_are_refused_or_reported(api):
    head = "date,expiry,strike,forward,iv\n2026-01-05,2026-04-05,90,100,21%\n"
    answer = api.post("/v1/panels", content=head + "2026-01-05,2026-04-05,95,100,\n").json()
    assert (answer["moneyness"], answer["maturity"][0], codes(answer)) == ([0.9, 0.9], 90 / 365, {"rows_skipped"})
    assert "3" in api.post("/v1/panels", content=head + "2026-01-05,2026-04-05,95,100,-4%\n").json()["detail"]
    short = {"date": ["2026-01-05"], "maturity": [1, 2], "moneyness": [1], "vol": [0.2]}
    assert api.refused("/v1/panels", short)["errors"][0]["loc"] == ["maturity"]


def test_snapshots_serve_as_a_panel(api):
    ids, scales = [], [1.0, 1.05, 0.97, 1.02, 1.1, 1.04]
    for day, scale in zip((5, 6, 7, 8, 9, 12), scales, strict=True):
        body = market(as_of=f"2026-01-{day:02}", quotes=sample("fx-delta-grid")["quotes"])
        body["quotes"]["expiries"] = np.linspace(0.1, 1, len(body["quotes"]["vols"])).tolist()
        body["quotes"]["vols"] = (scale * np.array(body["quotes"]["vols"])).tolist()
        ids.append(api.snapshot(body).id)
    fit = api.job("factor-models", snapshots=ids, factors=1, bandwidths=[0.1, 0.3])
    assert fit["labels"] == ["level"]
    assert np.corrcoef(np.ravel(fit["loadings"]), np.log(scales))[0, 1] > 0.999
    assert api.refused("/v1/factor-models", {"snapshots": ids[:1] * 2})["errors"][0]["loc"] == ["snapshots", 1]


def test_vols_that_move_in_one_way_get_fewer_factors_than_asked(api):
    panel = api.ok("/v1/panels", as_json(history(25, 6, 3, shocks=(0.03, 0, 0), noise=0, even=True)[0]))["id"]
    fit = api.job("factor-models", panel=panel, bandwidths=[100, 100])  # so wide that only the level is left
    assert ("fewer_factors" in codes(fit), fit["labels"]) == (True, ["level"])
