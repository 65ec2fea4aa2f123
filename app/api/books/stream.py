"""The events that one reader of a book's live totals is sent."""

from collections.abc import AsyncGenerator

from app.api.books.feeds import Question, reading
from app.http.service import Api
from app.http.streams import KEEP_ALIVE, KEEP_ALIVE_SECONDS


async def totals_events(api: Api, question: Question, limit: int | None) -> AsyncGenerator[bytes]:
    """Yield the newest event each time that the reader is ready for one, up to `limit` events."""
    with reading(api, question) as feed:
        sent, count = b"", 0
        while count != limit:
            await feed.newer_than(sent, KEEP_ALIVE_SECONDS)
            if feed.event is not sent:
                sent, count = feed.event, count + 1
                yield sent
            elif feed.has_ended:
                return
            else:
                yield KEEP_ALIVE
