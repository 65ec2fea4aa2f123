"""What is left of a contract once a barrier has been hit, its monitoring has ended, or it has expired."""

from dataclasses import replace

from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Expiry
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.instruments.past import Past, Payment
from engine.instruments.terminal import Settled
from engine.quotes.history import History
from engine.trades.price_ranges import PriceRanges


def after_monitoring(
    contract: BarrierContract, seen: PriceRanges, past: Past, carry: Carry, is_over: bool
) -> BarrierContract:
    """The contract once its barriers have been tested against `seen`. `is_over` means that no monitoring remains.

    An amount paid at the hit is due on the spot date of the hit.
    """
    hit = seen.first_hit(contract.lower, contract.upper)
    timeline = carry.timeline
    if hit is None:
        past = replace(past, notices=past.notices + seen.warnings(contract.lower, contract.upper))
        if is_over:
            return replace(contract.missed(), past=replace(past, state="untouched"))
        return replace(contract, past=past)
    fixed = (*(fixing for fixing in past.fixed if fixing.date < hit.date), hit)
    due = timeline.settlement.spot_date(hit.date)
    rebate = contract.outcomes.at_hit
    if due >= timeline.today:
        curve = Curve.flat(contract.quanto.rate) if contract.quanto else carry.discount_curve
        share = curve.discount(timeline.years(due)) / curve.discount(timeline.spot_time)
        return replace(contract.hit(), rebate_share=share, past=Past(contract.state_if_hit, fixed))
    paid = (Payment(due, rebate),) if rebate else ()
    return replace(contract.hit(), rebate_share=0.0, past=Past(contract.state_if_hit, fixed, paid))


def after_expiry(contract: Contract, history: History) -> Settled:
    """What a contract whose expiry has passed has paid and still owes. Early exercise is taken not to have happened."""
    expiry, past = contract.expiry, contract.past or Past()
    fixed = past.fixed
    owed_at_hit = contract.outcomes.at_hit if isinstance(contract, BarrierContract) else 0.0
    final = history.fixing_at(expiry) if contract.needs_final_price else None
    if final and final not in fixed[-1:]:
        fixed += (final,)
    amount = contract.final_payoff(final.price if final else 1.0) + owed_at_hit
    is_paid = expiry.delivery < 0
    paid = past.paid + ((Payment(expiry.delivery_date, amount),) if is_paid and amount else ())
    state = "knocked_out" if past.state == "knocked_out" else "expired"
    now = Expiry(0.0, max(expiry.delivery, 0.0), expiry.expiry_date, expiry.delivery_date)
    return Settled(
        expiry=now,
        notional=contract.notional,
        quanto=contract.quanto,
        past=Past(state, fixed, paid, past.notices),
        owed=0.0 if is_paid else amount,
    )
