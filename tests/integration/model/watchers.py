"""Checks a client's events against the states that the store went through."""

from transcript import same

from .engine import PHASES, is_pattern, source_of
from .snapshot import ABSENT, Reading
from .values import (MISSING, Computed, Failure, apply_patch, identical, is_container, is_under,
                     locate, lookup, members, or_null, overlaps, parse_key)


def faults_of(message):
    return {parse_key(error["key"]): error["code"] for error in message.get("errors", [])}


def reading_of(message):
    if "error" in message:
        return Reading(Failure(message["error"]["code"]), {})
    return Reading(message["value"] if message.get("exists", True) else MISSING, faults_of(message))


def messages_of(message):
    errors = [message["error"]] if "error" in message else message.get("errors", [])
    return sorted((error.get("key", ""), error["message"]) for error in errors)


def shows(message, reading):
    told = reading_of(message)
    return identical(told.value, reading.value) and told.faults == reading.faults


def names_of(value):
    return type(value), [name for name, _ in members(value)]


def own_value(root, path):
    """What stands at the key, or the computed that it is in."""
    found = locate(root, path)[1]
    return found if isinstance(found, Computed) else lookup(root, path)


class Watcher:
    """`told` follows the real events. Two things leave the daemon a choice: the model knows only
    an error's code, and a wildcard without `deep` may report a match beside one that moved."""

    def __init__(self, request, reply, state, born):
        self.request = request
        self.id = reply["watch"]
        self.source = source_of(request)
        self.phase = PHASES[request.get("flush", "pre")]
        self.wild = is_pattern(self.source)
        self.shallow = request.get("deep") is False and "key" in request
        self.first = request.get("immediate", False)
        self.born = born  # the index of its first moment in this tick
        self.ended = False
        self.took_optional = False
        expected = state.observe(self.source)
        if self.wild:
            keys = [match["key"] for match in reply["matches"]]
            assert keys == list(map(state.format_key, expected))
        shown = dict(zip(expected, reply["matches"] if self.wild else [reply]))
        assert all(shows(shown[path], expected[path]) for path in expected), expected
        self.told = dict(expected)
        self.messages = {path: messages_of(shown[path]) for path in shown}

    def is_forced(self, path, moments):
        reaches = is_under if self.shallow else overlaps
        return path is not None and any(
            reaches(path, trigger) for moment in moments for trigger in moment.triggers)

    def changed_at_top(self, path, moments, now, told):
        """Whether a watcher without `deep` has something to report."""
        if isinstance(own_value(moments[-1].state.root, path), Computed):
            return True
        reshaped = False
        for change in (change for moment in moments for change in moment.changes):
            before, after = own_value(change.before, path), own_value(change.after, path)
            if is_under(path, change.path) and not identical(before, after):
                return True
            reshaped |= names_of(before) != names_of(after)
        return reshaped and names_of(now.value) != names_of(told.value)

    def duty(self, path, moments, now):
        """Whether an event must come (True), may come (None) or must not (False)."""
        told = self.told.get(path, ABSENT)
        if self.first or self.is_forced(path, moments):
            return None if self.took_optional else True
        if not any(moment.changes or moment.triggers for moment in moments):
            return False
        if now.equals(told):
            codes = [now.value.code] if isinstance(now.value, Failure) else now.faults.values()
            return None if {*codes} - {"cycle"} else False
        if not self.shallow:
            return True
        if not self.wild:
            return self.changed_at_top(path, moments, now, told)
        (kind, names), (old_kind, old_names) = names_of(now.value), names_of(told.value)
        return not is_container(now.value) or (kind, {*names}) != (old_kind, {*old_names}) or None

    def fits(self, event, path, now):
        if "patch" not in event:
            return shows(event, now)
        document = apply_patch(or_null(self.told.get(path, ABSENT).value), event["patch"])
        return reading_of({**event, "value": document}).equals(now)

    def is_news(self, event, path, now):
        return not now.equals(self.told[path]) or messages_of(event) != self.messages[path]

    def check_fields(self, event, path, moments, certain):
        patched = self.request.get("mode") == "patch"
        assert ("patch" in event) == (patched and "error" not in event)
        assert ("old" in event) == (not patched and self.request.get("old", True))
        old = None if self.first else or_null(self.told.get(path, ABSENT).value)
        assert same(event.get("old", old), old), old
        assert self.wild or event.get("key") == self.request.get("key")
        assert "lagged" not in event
        assert ("why" in event) == ("why" in self.request)
        if "why" in event and certain:
            written = [change.path for moment in moments for change in moment.changes]
            written += [trigger for moment in moments for trigger in moment.triggers]
            assert {*map(parse_key, event["why"])} <= {*written}, (event["why"], self.request)
            # A computed that a rollback left dirty may not know its inputs until it runs again.
            assert event["why"] or self.first or moments[-1].undid, (event, self.request)

    def poll(self, moments, events):
        """Takes its events from the front of the list."""
        now = moments[-1].state.observe(self.source)
        duties = {path: self.duty(path, moments, now.get(path, ABSENT))
                  for path in {**now, **self.told}}
        while events and events[0]["watch"] == self.id and not self.ended:
            event = events[0]
            path = parse_key(event["key"]) if self.wild else next(iter(now))
            reading, duty = now.get(path, ABSENT), duties.get(path, False)
            asked = self.first or self.is_forced(path, moments)
            if duty is False or not self.fits(event, path, reading):
                break
            if duty is None and not asked and not self.is_news(event, path, reading):
                break
            self.check_fields(events.pop(0), path, moments, duty and not self.took_optional)
            self.took_optional |= duty is None
            self.told[path], self.messages[path] = reading, messages_of(event)
            if path not in now:
                del self.told[path]
            self.ended = self.request.get("once", False)
            del duties[path]
        owed = {path: now.get(path, ABSENT) for path, duty in duties.items() if duty}
        assert self.ended or not owed, f"watcher {self.id} {self.request} is owed {owed}: {events}"
        self.first = False


def check_events(watchers, moments, events):
    """Sync events come as they happened, then the rest by phase and id. Drops ended watchers."""
    events = list(events)
    ordered = sorted(watchers.values(), key=lambda watcher: (watcher.phase, watcher.id))
    for index, moment in enumerate(moments):
        for watcher in ordered:
            if watcher.phase == 0 and watcher.born <= index and not watcher.ended:
                watcher.poll([moment], events)
    for watcher in ordered:
        if watcher.phase > 0:
            watcher.poll(moments[watcher.born:], events)
        if watcher.ended:
            del watchers[watcher.id]
        watcher.born, watcher.took_optional = 0, False
    assert not events, f"{events[0]} is unexpected; watchers: {list(map(vars, ordered))}"
