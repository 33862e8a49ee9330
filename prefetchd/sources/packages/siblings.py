"""Whether a client asks for all of a package's dependencies at once, as uv does for index pages.

We read a document no sooner than such a client, so whatever we fetched of its tree would be fetched twice.
"""

from prefetchd.model import Request, Served
from prefetchd.predict.waits import LOG_RESOLUTION


class Siblings:
    def __init__(self) -> None:
        self._first_miss_ended: dict[str, float] = {}  # by the document that names them
        self._have_overlapped = self._have_queued = False

    @property
    def go_all_at_once(self) -> bool:
        """A client with a few connections can be helped, and shows it when one sibling waits for another."""
        return self._have_overlapped and not self._have_queued

    def record(self, request: Request, named_by: str) -> None:
        """Takes a client's line for a document."""
        if (ended := self._first_miss_ended.get(named_by)) is not None:
            has_waited = request.start > ended - LOG_RESOLUTION
            self._have_queued |= has_waited
            self._have_overlapped |= not has_waited
        elif request.served is Served.ORIGIN:
            self._first_miss_ended[named_by] = request.time
