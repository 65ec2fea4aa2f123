"""Synthetic histories of vols whose factors are known."""

from datetime import date, timedelta

import numpy as np


def shapes(moneyness, maturity):
    """Level, skew and term."""
    return np.array([np.ones_like(moneyness), (moneyness - 1) / 0.2, 2 * (2 * maturity - 1)])


def history(days, strikes, expiries=8, shocks=(0.04, 0.015, 0.01), noise=0.02, seed=0, even=False):
    """Columns of a panel, and the true loadings. Expiries are 45 days apart, and draw nearer each day."""
    rng, loadings = np.random.default_rng(seed), np.zeros((days, 3))
    for day in range(1, days):
        loadings[day] = [0.98, 0.95, 0.9] * loadings[day - 1] + shocks * rng.standard_normal(3)
    returns = 0.25 * np.exp(loadings[:, 0]) / 365**0.5 * rng.standard_normal(days)
    day = np.repeat(np.arange(days), strikes * expiries)
    maturity = (45 * np.tile(np.repeat(np.arange(expiries), strikes), days) + 52 - day % 45) / 365
    moneyness = np.tile(np.linspace(0.8, 1.2, strikes), days * expiries) if even else rng.uniform(0.8, 1.2, day.size)
    x = (moneyness - 1) / 0.2
    logs = np.log(0.25) - 0.2 * x + 0.1 * x * x + np.einsum("fn,nf->n", shapes(moneyness, maturity), loadings[day])
    dates = np.array([(date(2026, 1, 1) + timedelta(each)).isoformat() for each in range(days)])
    columns = {
        "date": dates[day],
        "maturity": maturity,
        "moneyness": moneyness,
        "vol": np.exp(logs + noise * rng.standard_normal(day.size)),
        "spot": 100 * np.exp(np.cumsum(returns))[day],
    }
    return columns, loadings


def as_json(columns):
    return {name: column.tolist() for name, column in columns.items()}


def as_csv(columns):
    rows = zip(*as_json(columns).values(), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n"
