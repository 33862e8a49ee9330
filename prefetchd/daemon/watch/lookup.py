"""Finds a daemon's status from outside: by asking it, or else in what it saved."""

import http.client
import os
import time
from contextlib import closing
from pathlib import Path
from urllib.parse import urlencode

from prefetchd.config import Settings
from prefetchd.daemon.watch.timeline import Timeline
from prefetchd.model import PrefetchdError
from prefetchd.predict.counters import Counters
from prefetchd.report.status import Status
from prefetchd.state.directory import Kind, StateDir

_TIMEOUT = 3
_LARGEST_REPLY = 4 << 20
_SILENT_TOO_LONG = 180  # three heartbeats; after that, the process id may be another program's


class _DaemonSilent(Exception):
    pass


def find_status(settings: Settings, about: str = "", since: float | None = None) -> tuple[Status, str | None]:
    """The status and, if it is a saved one, why the daemon did not give it.

    With a URL, its recent decisions are those `about` it. With `since`, its totals begin then.
    """
    try:
        return _ask(settings, about, since), None
    except _DaemonSilent as reason:
        return _read_saved(settings, str(reason), since), str(reason)


def _ask(settings: Settings, about: str, since: float | None) -> Status:
    if settings.status.address is None:
        raise _DaemonSilent("status.listen is off")
    host, port = settings.status.address
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    listen, token = settings.status.listen, settings.status.token
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        # Not urllib, which would obey http_proxy.
        with closing(http.client.HTTPConnection(host, port, timeout=_TIMEOUT)) as connection:
            connection.request(
                "GET", f"/status.json?{urlencode({'url': about, 'since': since or ''})}", headers=headers
            )
            reply = connection.getresponse()
            if reply.status == 401:
                raise _DaemonSilent(f"{listen} wants another status.token")
            status = Status.model_validate_json(reply.read(_LARGEST_REPLY))
    except OSError:
        raise _DaemonSilent(f"nothing answers on {listen}") from None
    except (http.client.HTTPException, ValueError):
        raise _DaemonSilent(f"another program answers on {listen}") from None
    if Path(status.log).resolve() != settings.squid.access_log.resolve():
        raise _DaemonSilent(f"the daemon on {listen} follows another log, {status.log}")
    return status


def _read_saved(settings: Settings, reason: str, since: float | None) -> Status:
    state = StateDir(settings)
    try:
        if not (data := state.read_json(Kind.STATUS)):
            raise PrefetchdError(
                f"No status: {reason}, and {settings.state_dir} holds no totals for "
                f"{settings.squid.access_log}. Start `prefetchd run`, or name its config with -c."
            )
        status = Status.model_validate(data["status"])
        status.totals = Counters.from_dict(status.totals).to_dict()
        timeline, saved_at = Timeline(status.totals), status.time
        timeline.restore(data.get("timeline", {}))
        status = timeline.complete(status.model_copy(update={"time": time.time()}), since)
        status.time = saved_at
        status.running &= time.time() - status.time < _SILENT_TOO_LONG and _exists(int(data["pid"]))
    except PermissionError:
        raise PrefetchdError(
            f"No status: {reason}, and only the daemon's user may read the totals in {settings.state_dir}."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise PrefetchdError(f"No status: {reason}, and {state.path(Kind.STATUS)} is damaged.") from None
    if not status.running:
        status.troubles = {}
    return status


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
