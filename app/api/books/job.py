"""The kinds of job that run on a book."""

from app.api.books.calendar_job import CalendarWork
from app.api.books.explain_job import ExplainWork
from app.api.books.ladder_job import ScenariosWork
from app.api.books.risk_job import RiskWork, TotalsWork

BOOK_WORK = (RiskWork, TotalsWork, ScenariosWork, ExplainWork, CalendarWork)
