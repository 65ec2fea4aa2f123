import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.errors import EngineError, Invalid, Limit
from engine.instruments.expression import Expression
from engine.pricing.analytic.quadrature import expectation
from engine.surfaces.distribution import SmileDistribution
from engine.surfaces.surface import FlatSurface


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-S^2", -9),
        ("2^S^2", 512),
        ("2**-1", 0.5),
        ("8 / 2 / 2 - 1 - 1", 0),
        ("max(1, S, 2) + min(S, .5e1)", 6),
        ("2 < S <= 3", 1),
        ("4 < S < 5", 0),
        ("if(S > 4, 1, ln(exp(2)))", 2),
        ("log(S - 4) * (S > 4)", 0),
        ("abs(1 - pow(S, 2)) + sqrt(4)", 10),
    ],
)
def test_grammar(text, value):
    assert Expression.parse(text)(np.array([3.0]))[0] == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    ["", "S +", "2 S", "max(S)", "exp(1, 2)", "K", "(S", "S == 1", "1e999", "__import__('os')", "S.real"],
)
def test_what_is_not_the_language_is_refused(text):
    with pytest.raises(Invalid):
        Expression.parse(text)


@pytest.mark.parametrize(
    "text", ["(" * 100 + "S" + ")" * 100, "-" * 100 + "S", "S+" * 2000 + "S", "1<(" * 30 + "S" + ")<2" * 30]
)
def test_size_is_bounded(text):
    with pytest.raises(Limit):
        Expression.parse(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(S - 1.5, 0)", [1.5]),
        ("abs(S - 1.5) < 1e-7", [1.5 - 1e-7, 1.5, 1.5 + 1e-7]),
        ("S^2 - 3*S + 2.25 < 1e-8", [1.4999, 1.5001]),
        ("min(S, 1/S) > 0.25", [0.25, 1, 4]),
    ],
)
def test_kinks_and_jumps_are_found(text, expected):
    found = Expression.parse(text).breakpoints(1.4, 0.2)
    assert all(np.abs(found - each).min() < 1e-11 for each in expected)


TERMS = st.recursive(
    st.sampled_from(["S", "0", "1", "0.5", "1e3", "1e-9"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "^", "<", ">="]), inner)
        | st.builds("{}({})".format, st.sampled_from(["exp", "log", "sqrt", "abs", "-"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["max", "min"]), inner, inner)
    ),
    max_leaves=10,
)


@settings(max_examples=300)
@given(TERMS | st.text("S0123456789.e+-*/^()<>=, maxinlog²٣_", max_size=25) | st.text(max_size=10))
def test_any_text_gives_a_finite_price_or_a_refusal(text):
    try:
        payoff = Expression.parse(text)
        price = expectation(SmileDistribution(FlatSurface(0.2), 1.0), 1.1, payoff, payoff.breakpoints(1.1, 0.2))
    except EngineError as error:
        assert error.detail
    else:
        assert np.isfinite(price)
