"""Applies the patches of watch events, which hold only add, remove and replace."""

from __future__ import annotations

from typing import Any

from ._values import Message

_OWNED_MAX = 10_000


class Patcher:
    """Never changes a value that someone else may hold.

    A container is copied at its first change, and from then on changed in place until `share`.
    """

    def __init__(self) -> None:
        self._owned: dict[int, Any] = {}

    def share(self) -> None:
        self._owned.clear()

    def apply(self, document: Any, patch: list[Message]) -> Any:
        if len(self._owned) > _OWNED_MAX:
            self.share()  # Lets go of containers that have left the document.
        for step in patch:
            names = [name.replace("~1", "/").replace("~0", "~")
                     for name in step["path"].split("/")[1:]]
            document = self._change(document, names, step) if names else step.get("value")
        return document

    def _own(self, container: Any) -> Any:
        if id(container) not in self._owned:
            container = container.copy()
            self._owned[id(container)] = container
        return container

    def _change(self, container: Any, names: list[str], step: Message) -> Any:
        container = self._own(container)
        is_list = isinstance(container, list)
        place = int(names[0]) if is_list else names[0]
        if len(names) > 1:
            container[place] = self._change(container[place], names[1:], step)
        elif step["op"] == "remove":
            del container[place]
        elif step["op"] == "add" and is_list:
            container.insert(place, step["value"])
        else:
            container[place] = step["value"]
        return container
