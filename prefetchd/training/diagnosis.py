"""Why some traffic gives no rule or no gain, and the cure. Every command that ends with nothing asks here.

The causes are tried in the order in which they cost lines: what cannot be learned, what has no room for a
gain, who the clients are, and last the settings, each by mining again without it.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.ecosystems import PublicPackages
from prefetchd.logs.own import OwnLines
from prefetchd.logs.reader import LogReader
from prefetchd.logs.rotation import rotated_files
from prefetchd.logs.survey import Survey
from prefetchd.model import PrefetchdError, Request, UrlFacts, counted, printable
from prefetchd.predict.guard import EXPLANATIONS, Guard, Refusal
from prefetchd.store.database import Database
from prefetchd.store.history import latest_requests
from prefetchd.store.retention import within_history
from prefetchd.training.offline import gap_of, rules_from_requests

SAMPLE = 100_000  # the newest requests, which are mined on trial

_BYTES_SURVEYED = 8 << 20
_ENOUGH_TO_JUDGE, _ENOUGH_FOR_SHARES = 1000, 10  # requests
_NOTABLE = 0.05
_PACKAGES_OF_A_FARM = 0.2  # of its requests; the rest are indexes and checksums
_NEW_PACKAGES = (
    'Many misses are for packages that nobody had asked for before. With prefetch.strategy = "budget", the '
    "daemon fetches those from the registries' own metadata, which a replay of the log cannot show."
)
# Changes to [mining] that can only add rules, each with what it means if it does.
_LOOSENINGS: list[tuple[dict[str, Any], str]] = [
    ({"history": "off"}, "The requests that repeat are older than mining.history"),
    ({"min_confidence": 0}, "No URL is followed by the same one reliably enough"),
    ({"max_lead": "off"}, "What follows a URL comes later than mining.max_lead"),
    ({"min_support": 2, "min_pair_support": 2}, "Sequences repeat, but too rarely in so little log"),
]


def verdict(survey: Survey, settings: Settings) -> tuple[bool, str]:
    """Whether prefetching is worth a trial on this traffic, and why."""
    if not _lost_lines(survey) and _is_mostly_new_packages(survey):
        return True, f"Prefetching may help. {_NEW_PACKAGES}"
    if cause := why_no_gain(survey, settings):
        return False, cause
    if survey.usable < _ENOUGH_TO_JUDGE:
        return (
            False,
            f"Too little to judge by. Usable requests: {survey.usable:,}. Add the rotated logs, or wait.",
        )
    return (
        True,
        f"Prefetching may help: {_room(survey)}. `prefetchd simulate` measures how many it would win.",
    )


def why_no_gain(survey: Survey, settings: Settings, learned: Sequence[Request] | None = None) -> str | None:
    """None if there is room for a gain, and rules come of `learned`: by default, the survey's sample."""
    return (
        _lost_lines(survey)
        or _no_room(survey)
        or _no_rule(survey.newest() if learned is None else learned, settings)
    )


def explain_log(settings: Settings, *, has_rules: bool) -> str | None:
    """`why_no_gain` for the configured log, if it can be read."""
    survey = _survey_of([], settings)
    if not survey.lines:
        return None
    # The rules may come of far more traffic than the log still holds.
    return (_lost_lines(survey) or _no_room(survey)) if has_rules else why_no_gain(survey, settings)


def explain_history(settings: Settings, logs: Sequence[Path]) -> str:
    """Why training on `logs` published no rule that can fire."""
    survey = _survey_of(logs, settings)
    with Database(settings) as database:
        stored = list(latest_requests(database, SAMPLE))
    if survey.lines and (cause := _lost_lines(survey)):
        return cause
    if not stored:
        return "The history is empty. `prefetchd inspect LOG` shows which lines of a log can be learned."
    # The log says more about its clients than the history has kept.
    if merged_clients(stored, settings) and survey.usable:
        if cause := merged_clients(survey.newest(), settings):
            return f"{cause} Stored requests keep their client, so then train on a new database."
        if settings.squid.client != "user":
            return (
                "The history was stored before squid.client was set. Train on a new database (database.url)."
            )
    return _no_rule(stored, settings) or "The newest requests alone would give some. Shorten mining.history."


def merged_clients(requests: Sequence[Request], settings: Settings) -> str | None:
    """Says so if many clients appear to count as one."""
    if not requests:
        return None
    client, count = Counter(request.client for request in requests).most_common(1)[0]
    theirs, share = [request for request in requests if request.client == client], count / len(requests)
    name, made = printable(client), f"made {share:.0%} of the requests"
    behind = len({request.forwarded for request in theirs} - {None})
    addresses = len({request.address for request in theirs})
    if behind > 1 and share > 0.1:
        return (
            f"{name} {made}, for {behind:,} forwarded addresses. "
            'To tell them apart, set squid.client = "forwarded".'
        )
    if (addresses > 1 and share > 0.9) or (addresses > 3 and share > 0.25):
        return (
            f"The login {name} {made}, from {addresses:,} addresses. "
            'To tell them apart, set squid.client = "address".'
        )
    if share <= 0.9 or count < _ENOUGH_FOR_SHARES:
        return None
    if sum(item_of(request.url) != request.url for request in theirs) > _PACKAGES_OF_A_FARM * count:
        # Public packages need no second client, so only the gap can stand in a farm's way.
        if gap_of(requests, settings) <= gap_of(requests, settings.changed(transactions={"gap": "auto"})):
            return None
        return (
            f"{name} {made}, many of them for packages, as a CI farm behind NAT does. To tell its jobs "
            'apart, set transactions.gap = "auto".'
        )
    if client == "-":
        return "The log does not say who asks. Put %>a into Squid's logformat and squid.log_format."
    return (
        f"A single {'login' if theirs[0].user else 'address'}, {name}, {made}, so all "
        "count as one client's. Behind a balancer, NAT or Docker's port mapping, let Squid see the clients: "
        "with follow_x_forwarded_for, host networking or logins, or by logging %{X-Forwarded-For}>h for "
        'squid.client = "forwarded". For one real client, set transactions.gap = "auto" and '
        "prefetch.min_clients = 1."
    )


def _survey_of(logs: Sequence[Path], settings: Settings) -> Survey:
    """Of the start of `logs`, or of the configured log. What cannot be read, or read again, is left out."""
    survey, left = Survey(sample=SAMPLE), _BYTES_SURVEYED
    if not logs:
        logs = [settings.squid.access_log]
        with suppress(OSError):
            logs += reversed(rotated_files(logs[0]))
    for path in logs:
        reader = LogReader(path, settings, most_bytes=left)
        with suppress(OSError, PrefetchdError):
            if left > 0 and path.is_file():
                survey.add(OwnLines(settings).others(reader))
        survey.finish(reader.parser)
        left -= reader.bytes_read
    return survey


def _lost_lines(survey: Survey) -> str | None:
    if (rejected := survey.rejected_ca()) and survey.usable < survey.kinds["bumped"] / 2:
        return "Prefetching has little to work on: {}. {}".format(*rejected)
    obstacles = survey.obstacles()
    lost = sum(kind.lines for kind in obstacles)
    if not lost and not survey.usable:
        return "The log has no client's request. Try its rotated files, or send some traffic through Squid."
    mostly_tunnels = survey.tunnelled_share > 0.5
    if (lost <= survey.usable and not mostly_tunnels) or survey.repeat_misses >= _NOTABLE * survey.lines:
        return None
    worst = max(obstacles, key=lambda kind: (mostly_tunnels and kind.name == "tunnels", kind.lines))
    what = (
        survey.about_tunnels() if worst.name == "tunnels" else f"{worst.share:.0%} of lines {worst.obstacle}"
    )
    return f"Prefetching has little to work on: {what}. {worst.advice}"


def _no_room(survey: Survey) -> str | None:
    if (
        survey.usable < _ENOUGH_FOR_SHARES
        or survey.repeat_misses + survey.new_versions >= _NOTABLE * survey.usable
    ):
        return None
    why = "Most URLs are asked for once; a longer log may show them again."
    if _is_mostly_new_packages(survey):
        return f"Rules can add little: only {_room(survey)}. {_NEW_PACKAGES}"
    if survey.segments * 2 > survey.misses >= _NOTABLE * survey.usable:
        return (
            f"Rules can add little: only {_room(survey)}. Most misses are video segments, which the daemon "
            'finds in playlists. Try it with prefetch.strategy = "budget".'
        )
    if survey.urls * 2 < survey.usable:
        why = "The cache already serves what is asked for again, so nothing needs doing."
    return f"Prefetching can add little: only {_room(survey)}. {why}"


def _is_mostly_new_packages(survey: Survey) -> bool:
    enough = max(_ENOUGH_FOR_SHARES, _NOTABLE * survey.usable)
    return survey.misses >= enough and survey.new_packages > _PACKAGES_OF_A_FARM * survey.misses


def _room(survey: Survey) -> str:
    what = "are for" if survey.hit_ratio is None else "missed the cache on"
    share = (survey.repeat_misses + survey.new_versions) / survey.usable
    known = "a URL seen before" + ", or a new version of one" * bool(survey.new_versions)
    return f"{share:.0%} of {counted(survey.usable, 'usable request')} {what} {known}"


def _no_rule(requests: Sequence[Request], settings: Settings) -> str | None:
    requests = [request for request in requests if request.learnable][-SAMPLE:]
    refusals = _refusals(requests, settings)
    if refusals[None]:
        return None
    commonest = max(filter(None, refusals), key=refusals.__getitem__, default=None)
    if commonest in (None, Refusal.FEW_CLIENTS) and (cause := merged_clients(requests, settings)):
        return cause
    if commonest:
        return f"The guard refuses each URL that a rule names, mostly because {EXPLANATIONS[commonest]}."
    transactions, least = _transactions(requests, settings), settings.mining.min_support
    for change, cause in _LOOSENINGS:
        if _refusals(requests, settings.changed(mining=change))[None]:
            keys = " and ".join(
                f"mining.{key} = {value!r}".replace("'", '"') for key, value in change.items()
            )
            return f"{cause} (transactions: {transactions:,}). With {keys} there would be rules."
    if transactions < least:
        return (
            f"A rule must hold in {least} transactions (mining.min_support), and the log has only "
            f"{transactions}. Add the rotated logs, or wait. For clients that never pause, "
            'shorten transactions.gap, or set it to "auto".'
        )
    if transactions > 0.9 * len(requests):
        return (
            "Nearly every transaction is a single request. Lengthen transactions.gap; or, if a client's "
            "address changes from one request to the next, see squid.client."
        )
    return (
        f"No sequence of URLs repeats in {counted(transactions, 'transaction')}. A longer log may show some."
    )


def _refusals(requests: Sequence[Request], settings: Settings) -> Counter[Refusal | None]:
    """The guard's word on each URL that a rule names. None counts those that may be fetched."""
    by_url, guard = rules_from_requests(requests, settings), Guard(settings)
    packages = PublicPackages(request.url for request in requests)
    return Counter(
        guard.refusal(
            book.url_of(named), book.facts(named) or UrlFacts(), public=book.url_of(named) in packages
        )
        for book in (by_url, by_url.items)
        for named in sorted({rule.descendant for rule in book})
    )


def _transactions(requests: Sequence[Request], settings: Settings) -> int:
    requests = within_history(requests, settings.mining.history)
    starts = sorted((request.client, request.start) for request in requests)
    gap = gap_of(requests, settings)
    return bool(starts) + sum(a[0] != b[0] or b[1] - a[1] > gap for a, b in pairwise(starts))
