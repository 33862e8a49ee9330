"""What holds the gain back in a setup that works: the log's format, and some of Squid's settings."""

from collections import Counter
from collections.abc import Iterator

from prefetchd.config import Settings
from prefetchd.doctor.finding import Finding, Level
from prefetchd.logs.formats import EXTENDED_SQUID_CONF
from prefetchd.logs.formats.tags import is_collapsed
from prefetchd.model import Request, Served
from prefetchd.report.figures import size
from prefetchd.squid.conf import SquidConf

_MANY_BYTES = 0.2
_SMALLEST_USUAL_LIMIT = 512 << 10
_ROOMY_LIMIT = 32 << 20  # holds an index or a segment, so only the log can show that it is too low
_MISSES_THAT_TELL = 3


def check_gain(settings: Settings, conf: SquidConf | None, recent: list[Request]) -> Iterator[Finding]:
    """Goes by squid.conf where that is at hand, and else by the log's `recent` lines."""
    yield _object_size(settings, conf, recent)
    yield _collapsing(conf, recent)
    yield _ranges(conf)


def check_headers(own_line: Request) -> Finding:
    if None not in (*own_line.variant, own_line.range):
        return Finding("headers", Level.OK, "the log shows Accept, Accept-Encoding and Range")
    message = "the log does not show all of Accept, Accept-Encoding and Range"
    cure = (
        "So package indexes may be fetched in a variant that no client uses, and video is not learned. "
        "Install deploy/squid/prefetchd.conf, or add these, and set squid.access_log to the new log. "
        "Any access_log line turns Squid's default one off, so keep the last if you have none of your own:"
    )
    lines = (
        EXTENDED_SQUID_CONF,
        "access_log stdio:/var/log/squid/prefetchd.log logformat=prefetchd",
        "access_log daemon:/var/log/squid/access.log squid",
    )
    return Finding("headers", Level.WARN, message, cure, lines)


def _object_size(settings: Settings, conf: SquidConf | None, recent: list[Request]) -> Finding:
    ours = settings.prefetch.max_size
    sizes = [request.object_size or 0 for request in recent if request.learnable]
    megabytes = -(-ours >> 20)
    lines = f"maximum_object_size {megabytes} MB", f"maximum_object_size_in_memory {megabytes} MB"
    needed = max([min(ours, _ROOMY_LIMIT), *(each for each in sizes if each <= ours)])
    if conf and conf.largest_object < needed:
        message = (
            f"Squid keeps nothing over {size(conf.largest_object)}, and prefetch.max_size is {size(ours)}"
        )
        if share := _share_over(conf.largest_object, sizes):
            message += f"; larger objects hold {share:.0%} of the latest bytes"
        if conf.has_cache_dir:
            cure = f"Raise the limit in {conf.path}, and any max-size on its cache_dir:"
            return Finding("object_size", Level.WARN, message, cure, lines[:1])
        cure = f"{conf.path} has no cache_dir. Add one, or raise the limits, with cache_mem to match:"
        return Finding("object_size", Level.WARN, message, cure, lines)
    if not conf and (missed := _smallest_never_kept(recent)) and missed <= ours:
        message = f"objects of {size(missed)} and more miss again and again, and nothing so large is a hit"
        return Finding("object_size", Level.WARN, message, "Squid's size limits may be too low:", lines)
    if (share := _share_over(ours, sizes)) > _MANY_BYTES:
        message = f"objects over prefetch.max_size, {size(ours)}, hold {share:.0%} of the latest bytes"
        return Finding(
            "object_size", Level.WARN, message, "Raise it, and Squid's maximum_object_size with it."
        )
    if conf:
        return Finding("object_size", Level.OK, f"Squid keeps objects of up to {size(conf.largest_object)}")
    return Finding("object_size", Level.SKIP, "squid.conf is not at hand, and the log shows no limit")


def _share_over(limit: int, sizes: list[int]) -> float:
    return sum(each for each in sizes if each > limit) / (sum(sizes) or 1)


def _smallest_never_kept(recent: list[Request]) -> int | None:
    whole = [request for request in recent if request.learnable and request.object_size]
    kept = [each.object_size or 0 for each in whole if each.served in (Served.CACHE, Served.REVALIDATED)]
    largest_kept = max([_SMALLEST_USUAL_LIMIT, *kept])
    large = [
        each for each in whole if each.served is Served.ORIGIN and (each.object_size or 0) > largest_kept
    ]
    misses = Counter(request.url for request in large)
    return min(
        (each.object_size or 0 for each in large if misses[each.url] >= _MISSES_THAT_TELL), default=None
    )


def _ranges(conf: SquidConf | None) -> Finding:
    lines = (
        "acl prefetchd_not_forwarded hier_code HIER_NONE",
        "range_offset_limit none prefetchd_not_forwarded",
    )
    if conf is None:
        return Finding(
            "ranges", Level.SKIP, "squid.conf is not at hand. See that it has these lines:", "", lines
        )
    if conf.sends_ranges_of_arriving_files:
        return Finding("ranges", Level.OK, "a request for a range of a file that is arriving gets that range")
    message = "a client that asks for a range of a file while we download it gets the whole file"
    cure = "That corrupts some downloads. Put these in squid.conf, before any other range_offset_limit:"
    return Finding("ranges", Level.WARN, message, cure, lines)


def _collapsing(conf: SquidConf | None, recent: list[Request]) -> Finding:
    if conf.collapsed_forwarding if conf else any(is_collapsed(request.result) for request in recent):
        cure = (
            "With it, a changed object that has Vary, such as a package index, never replaces its stale copy:"
        )
        return Finding(
            "collapsing", Level.WARN, "collapsed_forwarding is on", cure, ("collapsed_forwarding off",)
        )
    if conf:
        return Finding("collapsing", Level.OK, "collapsed_forwarding is off")
    return Finding(
        "collapsing", Level.SKIP, "squid.conf is not at hand, and the log shows no collapsed request"
    )
