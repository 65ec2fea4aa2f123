"""The engine's public names, in one place. docs/library.md shows how to use them."""

from engine.black.formula import forward_prices
from engine.black.implied import implied_vols
from engine.building import build
from engine.calibration.calibrate import calibrate
from engine.calibration.objectives import Target
from engine.calibration.space import Space
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.tenors import Tenor
from engine.dates.timeline import Timeline
from engine.errors import Arbitrage, EngineError, Invalid, Limit, Notice, OutOfRange, UnreachableDelta, Unsupported
from engine.instruments.contracts import Barrier, Digital, Monitoring, Touch, Vanilla
from engine.market import Market
from engine.models.catalogue import MODELS
from engine.portfolio.portfolio import Portfolio, PortfolioValue
from engine.portfolio.position import Deal, Position
from engine.pricing.dispatch import price, price_all
from engine.pricing.methods import Analytic, CarrMadan, Dupire, Lewis, LewisFft, OnTree, Pde, Quadrature
from engine.pricing.montecarlo.simulation import Sampling, Simulation
from engine.quotes.history import History
from engine.quotes.strike_grid import strike_grid_quotes
from engine.risk.greeks import greeks
from engine.scenarios.shift import MarketShift
from engine.trades.barriers import BarrierTrade, ReverseConvertibleTrade, TouchTrade
from engine.trades.delta_one import AssetTrade, CashTrade, FutureTrade
from engine.trades.exercise import Exercise
from engine.trades.fixings import AsianTrade, CliquetTrade, ForwardStartTrade, LookbackTrade, VarianceSwapTrade
from engine.trades.options import DigitalTrade, EuropeanTrade, ForwardTrade, VanillaTrade
from engine.trades.scripts import AccumulatorTrade, AutocallableTrade, TarfTrade
from engine.trades.trade import Trade

__all__ = [
    "MODELS",
    "AccumulatorTrade",
    "Analytic",
    "Arbitrage",
    "AsianTrade",
    "AssetTrade",
    "AutocallableTrade",
    "Barrier",
    "BarrierTrade",
    "CarrMadan",
    "Carry",
    "CashTrade",
    "CliquetTrade",
    "Curve",
    "Deal",
    "Digital",
    "DigitalTrade",
    "Dupire",
    "EngineError",
    "EuropeanTrade",
    "Exercise",
    "ForwardStartTrade",
    "ForwardTrade",
    "FutureTrade",
    "History",
    "Invalid",
    "Lewis",
    "LewisFft",
    "Limit",
    "LookbackTrade",
    "Market",
    "MarketShift",
    "Monitoring",
    "Notice",
    "OnTree",
    "OutOfRange",
    "Pde",
    "Portfolio",
    "PortfolioValue",
    "Position",
    "Quadrature",
    "ReverseConvertibleTrade",
    "Sampling",
    "Simulation",
    "Space",
    "TarfTrade",
    "Target",
    "Tenor",
    "Timeline",
    "Touch",
    "TouchTrade",
    "Trade",
    "UnreachableDelta",
    "Unsupported",
    "Vanilla",
    "VanillaTrade",
    "VarianceSwapTrade",
    "build",
    "calibrate",
    "forward_prices",
    "greeks",
    "implied_vols",
    "price",
    "price_all",
    "strike_grid_quotes",
]
