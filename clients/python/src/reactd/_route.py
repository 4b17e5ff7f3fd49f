"""Which daemon to try next, and when."""

from __future__ import annotations

import os
import random
import re
from dataclasses import dataclass
from typing import Sequence

from .errors import AuthError, DisconnectedError, ReactdError

DEFAULT_ADDRESS = "127.0.0.1:7411"
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0
_HOST_PORT = re.compile(r"(tls:)?(?:\[([^\]]+)\]|([^:/\s\[\]]+)):([0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    text: str
    host: str = ""
    port: int = 0
    tls: bool = False
    path: str | None = None


def _parse(text: str) -> Address:
    if text.startswith("unix:") and text != "unix:":
        return Address(text, path=text.removeprefix("unix:"))
    found = _HOST_PORT.fullmatch(text)
    if not found or not 0 < int(found[4]) < 65536:
        raise ValueError(f"the address {text!r} is not HOST:PORT, tls:HOST:PORT or unix:PATH")
    return Address(text, found[2] or found[3], int(found[4]), bool(found[1]))


def parse_addresses(given: str | Sequence[str] | None) -> list[Address]:
    if given is None:
        given = os.environ.get("REACTD_ADDRESS") or DEFAULT_ADDRESS
    texts = given.split(",") if isinstance(given, str) else given
    if not texts:
        raise ValueError("the list of addresses is empty")
    return [_parse(str(text).strip()) for text in texts]


class Route:
    """Goes round the addresses, pausing longer after each round that fails."""

    def __init__(self, addresses: list[Address]) -> None:
        self.addresses = addresses
        self.rounds = 0
        self._index = 0
        self._failures = 0
        self._pause = _FIRST_PAUSE
        self._causes: dict[str, ReactdError] = {}

    @property
    def address(self) -> Address:
        return self.addresses[self._index]

    def succeed(self) -> None:
        self.rounds = self._failures = 0
        self._pause = _FIRST_PAUSE
        self._causes.clear()

    def fail(self, cause: ReactdError) -> float:
        """Moves on, and returns the seconds to wait. Jitter keeps clients from coming at once."""
        self._causes[self.address.text] = cause
        self._index = (self._index + 1) % len(self.addresses)
        self._failures += 1
        if self._failures % len(self.addresses):
            return random.uniform(0, _FIRST_PAUSE)
        self.rounds += 1
        pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return random.uniform(pause / 2, pause)

    def saw(self, kind: type[ReactdError]) -> bool:
        return any(isinstance(cause, kind) for cause in self._causes.values())

    def failure(self) -> ReactdError:
        """Why there is no connection, address by address."""
        causes = "; ".join(f"{address}: {cause}" for address, cause in self._causes.items())
        kind = AuthError if self.saw(AuthError) else DisconnectedError
        return kind(f"cannot connect to reactd ({causes or 'no answer'})")
