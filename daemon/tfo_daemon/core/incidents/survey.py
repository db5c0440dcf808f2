"""Incidents with the roads under them, found before they are applied."""

from collections.abc import Callable

from tfo_daemon.core.incidents.ground import Cover
from tfo_daemon.protocol.messages import Incident


class Survey:
    """It may be made on any thread, while the registry whose `cover` is `find` stays in use."""

    def __init__(self, find: Callable[[Incident], Cover]) -> None:
        self.find = find
        self.incidents: list[Incident] = []
        self.span_count = 0
        self._found: dict[int, Cover | Exception] = {}  # by identity

    def add(self, incident: Incident) -> None:
        self.incidents.append(incident)
        if incident.status == "active":
            try:
                cover = self._found[id(incident)] = self.find(incident)
                self.span_count += len(cover.spans.edge)
            except Exception as error:  # It is raised in its turn.
                self._found[id(incident)] = error

    def cover(self, incident: Incident) -> Cover:
        found = self._found.get(id(incident)) or self.find(incident)
        if isinstance(found, Exception):
            raise found
        return found
