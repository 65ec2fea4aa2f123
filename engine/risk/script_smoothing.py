"""Smooths a script's comparisons before bumping, so that no path's value jumps."""

import math
from dataclasses import replace

import numpy as np

from engine.instruments.base import Contract
from engine.instruments.scripts.contract import Script

# Smoothing blurs a price as noise of a fifth of its squared width would. That must be small beside the variance
# between an event's dates, or daily monitoring would see too wide a range; and beside the variance to expiry.
_OF_A_PERIOD, _OF_THE_LIFE = 0.45, 0.15  # in total vols
_WIDEST = 0.2  # of a level
_BUMP_PERIODS = 25  # so that the spot moves by at most five times its usual share of the total vol to the next date


def smoothed(script: Script, vol: float, breadth: float = 1.0) -> Script:
    """The script with smoothing widths sized by the vol, and by the time to the same event's nearest other date."""
    times = np.array([each.time for each in script.occurrences])
    events = np.array([each.event for each in script.occurrences])
    periods = np.empty(times.size)
    for event in np.unique(events).tolist():
        gaps = np.diff(times[events == event], prepend=0.0, append=math.inf)
        periods[events == event] = np.minimum(gaps[:-1], gaps[1:])
    widths_per_vol = np.minimum(_OF_A_PERIOD * np.sqrt(periods), _OF_THE_LIFE * math.sqrt(script.expiry.time))
    return replace(script, smoothing=tuple((breadth * np.minimum(vol * widths_per_vol, _WIDEST)).tolist()))


def bump_time(contract: Contract) -> float:
    """The time in years whose total vol sizes a spot bump. A script's value can turn sharply at its next date."""
    if isinstance(contract, Script):
        return min(contract.expiry.time, _BUMP_PERIODS * contract.times[0])
    return contract.expiry.time
