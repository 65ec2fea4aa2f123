"""Business-day calendars, and the ways of moving a date on one."""

from dataclasses import dataclass
from datetime import date

from engine.dates.closures import DAY, NAMES, SATURDAY_AND_SUNDAY, Weekend, holidays_of, weekend_of
from engine.errors import Invalid


@dataclass(frozen=True)
class Calendar:
    """A business-day calendar: closed on the weekends and holidays of all `names`, on `weekend` and on `extra`."""

    names: tuple[str, ...] = ()
    weekend: Weekend = ()
    extra: tuple[date, ...] = ()
    own_weekends: bool = True
    """Whether the weekends of `names` apply. If not, only their holidays do, and `weekend` replaces theirs."""

    def __post_init__(self) -> None:
        for name in self.names:
            if name not in NAMES:
                raise Invalid(f"there is no calendar for {name!r}; known: {', '.join(NAMES)}")
        if len(set(self.weekend)) == 7:
            raise Invalid("it leaves no day of the week on which to pay", "dates", "weekend")

    @classmethod
    def of(cls, names: tuple[str, ...], weekend: Weekend | None = None, extra: tuple[date, ...] = ()) -> "Calendar":
        """Build a calendar, with `weekend` in place of the usual weekend if it is given."""
        if weekend is not None:
            return cls(names, weekend, extra, own_weekends=False)
        return cls(names, () if names else SATURDAY_AND_SUNDAY, extra)

    @property
    def closes_regularly(self) -> bool:
        """Whether the calendar has a weekend or named holidays, and not only `extra` days."""
        return bool(self.names or self.weekend)

    def is_weekend(self, day: date) -> bool:
        """Whether `day` falls on a weekend of this calendar."""
        if day.weekday() in self.weekend:
            return True
        return self.own_weekends and any(day.weekday() in weekend_of(name, day) for name in self.names)

    def is_open(self, day: date) -> bool:
        """Whether `day` is a business day."""
        if day in self.extra or self.is_weekend(day):
            return False
        return not any(day in holidays_of(name, day.year) for name in self.names)

    def following(self, day: date) -> date:
        """The first business day on or after `day`."""
        while not self.is_open(day):
            day += DAY
        return day

    def preceding(self, day: date) -> date:
        """The last business day on or before `day`."""
        while not self.is_open(day):
            day -= DAY
        return day

    def modified_following(self, day: date) -> date:
        """The following business day, or the preceding one if the following is in another month."""
        later = self.following(day)
        return later if later.month == day.month else self.preceding(day)

    def advance(self, day: date, business_days: int) -> date:
        """The date that is `business_days` business days after `day`."""
        for _ in range(business_days):
            day = self.following(day + DAY)
        return day

    def month_end(self, day: date) -> date:
        """The last business day of the month that `day` is in."""
        return self.preceding((day.replace(day=28) + 4 * DAY).replace(day=1) - DAY)
