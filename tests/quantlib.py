"""QuantLib's prices on flat markets with a spot of 100."""

import QuantLib as ql

TODAY = ql.Settings.instance().evaluationDate
KINDS = {
    "up_and_out": ql.Barrier.UpOut,
    "down_and_out": ql.Barrier.DownOut,
    "up_and_in": ql.Barrier.UpIn,
    "down_and_in": ql.Barrier.DownIn,
}


def process(rate, asset_yield, vol):
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, ql.Actual365Fixed())) for each in (asset_yield, rate)
    ]
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed()))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, vols)


def payoff(right, strike):
    return ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)


def value(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def american_price(rates, right, strike, days):
    option = ql.VanillaOption(payoff(right, strike), ql.AmericanExercise(TODAY, TODAY + days))
    return value(option, ql.QdFpAmericanEngine(process(*rates), ql.QdFpAmericanEngine.highPrecisionScheme()))


def barrier_price(rates, kind, level, right, strike, days, rebate=0.0):
    option = ql.BarrierOption(KINDS[kind], level, rebate, payoff(right, strike), ql.EuropeanExercise(TODAY + days))
    return value(option, ql.AnalyticBarrierEngine(process(*rates)))


def one_touch_price(rates, level, days, at_expiry):
    cash = ql.CashOrNothingPayoff(ql.Option.Call if level > 100 else ql.Option.Put, level, 1.0)
    option = ql.VanillaOption(cash, ql.AmericanExercise(TODAY, TODAY + days, at_expiry))
    return value(option, ql.AnalyticDigitalAmericanEngine(process(*rates)))


def double_no_touch_price(rates, lower, upper, days):
    cash = ql.CashOrNothingPayoff(ql.Option.Call, 100, 1.0)
    option = ql.DoubleBarrierOption(
        ql.DoubleBarrier.KnockOut, lower, upper, 0.0, cash, ql.EuropeanExercise(TODAY + days)
    )
    return value(option, ql.AnalyticDoubleBarrierBinaryEngine(process(*rates)))
