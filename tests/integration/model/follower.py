"""A client that is throttled and slow, so that when its events come cannot be predicted."""

from transcript import same

from .engine import is_pattern, source_of
from .snapshot import ABSENT
from .values import MISSING, apply_patch, or_null, parse_key
from .watchers import reading_of


class Follower:
    """Whenever they come, its events must add up to the current values."""

    def __init__(self, client, generator):
        self.client = client
        self.stalled = False
        self.sources, self.told = {}, {}
        for _ in range(12):
            request = {**generator.watch(), "deep": True, "once": False,
                       **generator.sometimes(0.6, throttle_ms=15)}
            reply, = client.pipeline([request])
            self.sources[reply["watch"]] = source_of(request)
            self.told[reply["watch"]] = {
                self.path_of(reply["watch"], match): reading_of(match)
                for match in reply.get("matches", [reply])}

    def path_of(self, number, message):
        source = self.sources[number]
        if isinstance(source, str):
            return None
        return parse_key(message["key"]) if is_pattern(source) else source

    def take(self, event):
        told, path = self.told[event["watch"]], self.path_of(event["watch"], event)
        old = or_null(told.get(path, ABSENT).value)
        assert event.get("old") is None or same(event["old"], old), event
        if "patch" in event:
            event = {**event, "value": apply_patch(old, event["patch"])}
        told[path] = reading_of(event)
        if told[path].value is MISSING and is_pattern(self.sources[event["watch"]]):
            del told[path]

    def behind(self, state):
        def agrees(told, now):
            return told.keys() == now.keys() and all(told[path].equals(now[path]) for path in now)

        return {number: (source, self.told[number]) for number, source in self.sources.items()
                if not agrees(self.told[number], state.observe(source))}

    def fall_behind(self):
        """Leaves more unread than the sockets hold, which pauses its batches."""
        self.client.send({"op": "eval", "expr": "'x'.repeat(1e6)"})
        self.stalled = True

    def catch_up(self, state):
        if self.stalled:
            assert self.client.reply()["ok"]
            self.stalled = False
        events = self.client.events()
        while True:
            for event in events:
                self.take(event)
            if not (behind := self.behind(state)):
                return
            print("# waiting for", behind)
            events = self.client.batch()["events"]
