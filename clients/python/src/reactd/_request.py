"""A request on its way: what to send, and the result once it has come."""

from __future__ import annotations

from typing import Any, Callable, Generic, Mapping, TypeVar

from ._session import Call, Outcome
from ._values import Message, encode
from .errors import ReactdError

T = TypeVar("T")


class Pending(Generic[T]):
    """What an op gives inside a pipeline."""

    def __init__(self, request: Mapping[str, Any], extract: Callable[[Message], T]) -> None:
        self._op = str(request.get("op")).lower()
        self._line = encode(request)
        self._extract = extract
        self._outcome: T | ReactdError
        self._done = False

    def result(self) -> T:
        """Returns what the op returns outside a pipeline, or raises its error."""
        if not self._done:
            raise RuntimeError("there is no result until the pipeline's block has ended")
        if isinstance(self._outcome, ReactdError):
            raise self._outcome
        return self._outcome


class Flight:
    """Requests that are sent together. `wake` runs on the session's thread after the last reply."""

    def __init__(self, requests: list[Pending[Any]], wake: Callable[[], object]) -> None:
        self.calls = [self._call(request) for request in requests]
        self._left = len(requests)
        self._wake = wake

    def abandon(self) -> None:
        """Nobody waits any more, so what has not been sent never will be."""
        for call in self.calls:
            call.abandoned = True

    def _call(self, request: Pending[Any]) -> Call:
        def done(outcome: Outcome) -> None:
            request._outcome = request._extract(outcome) if isinstance(outcome, dict) else outcome
            request._done = True
            self._left -= 1
            if not self._left:
                self._wake()

        return Call(request._op, request._line, done)
