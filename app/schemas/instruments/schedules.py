"""The forms in which a schedule of dates is written."""

from typing import Annotated

from pydantic import Tag

from app.schemas.common import Time, between
from engine import limits
from engine.dates.frequencies import Frequency

Schedule = Annotated[list[Time], between(1, limits.OBSERVATIONS)]
FrequencyIn = Annotated[Frequency, Tag("<frequency>")]
FREQUENCIES = '"daily", "weekly", "monthly"'
