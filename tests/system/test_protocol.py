"""What is written in one turn of the event loop leaves together, in order, and is never lost."""

import asyncio

from app.runtime.protocol import GatheringTransport


class Wire:
    def __init__(self):
        self.sent, self.closed = [], False

    def write(self, data):
        assert not self.closed
        self.sent.append(data)

    def close(self):
        self.closed = True

    def is_closing(self):
        return self.closed


def sent_by(act):
    async def run():
        wire = Wire()
        act(GatheringTransport(wire), wire)
        at_once = list(wire.sent)
        await asyncio.sleep(0)
        return at_once, wire.sent

    return asyncio.run(run())


def test_a_head_and_its_body_are_one_write():
    assert sent_by(lambda ours, _: [ours.write(b"head"), ours.write(b"body")]) == ([], [b"headbody"])


def test_a_long_body_goes_at_once_and_after_its_head():
    body = bytes(100_000)
    assert sent_by(lambda ours, _: [ours.write(b"head"), ours.write(body)]) == ([b"head", body],) * 2


def test_closing_sends_what_is_held():
    assert sent_by(lambda ours, _: [ours.write(b"last"), ours.close()]) == ([b"last"],) * 2


def test_nothing_is_written_to_a_caller_who_has_left():
    assert sent_by(lambda ours, wire: [ours.write(b"late"), wire.close()]) == ([], [])
