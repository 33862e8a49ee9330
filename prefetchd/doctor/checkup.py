"""All the checks, in the order in which a newcomer should mend their faults."""

import asyncio
from pathlib import Path

from prefetchd.config import load_settings
from prefetchd.config.load import find_config
from prefetchd.doctor.bump import check_bump
from prefetchd.doctor.finding import Finding, Level
from prefetchd.doctor.gain import check_gain
from prefetchd.doctor.history import facts_about
from prefetchd.doctor.log import check_log
from prefetchd.doctor.proof import refused, url_to_prove
from prefetchd.doctor.proxy import check_proxy
from prefetchd.doctor.storage import check_storage
from prefetchd.logs.formats import Parser
from prefetchd.model import UrlFacts, UsageError
from prefetchd.predict.guard import Refusal
from prefetchd.squid.conf import local_conf


def check_up(config: Path | None, url: str | None) -> list[Finding]:
    try:
        settings = load_settings(config)
        Parser.of(settings)
    except UsageError as error:
        return [Finding("config", Level.FAIL, str(error), "`prefetchd init -` prints every key.")]
    url = None if url is None else url_to_prove(url, settings)
    path = find_config(config)
    source = f"{path} is valid" if path else "no file, so the defaults apply"
    mode = "; prefetch.dry_run is on, so the daemon sends nothing" if settings.prefetch.dry_run else ""
    about_log, recent = check_log(settings)
    facts = facts_about(url, settings, recent or []) if url else UrlFacts()
    if facts.in_parts:
        raise refused(Refusal.IN_PARTS)
    conf = local_conf(settings)
    about_proxy = asyncio.run(check_proxy(settings, recent, url, facts.variant))
    if url and url.startswith("https://") and about_proxy[0].level is Level.OK:
        bump, last = check_bump(settings, conf, url, recent or []), about_proxy[-1]
        if bump.level is last.level is Level.FAIL and last.check == "prefetch":
            cure = "Mend the tunnel first: `setup` also has Squid keep package files."
            about_proxy[-1] = Finding(last.check, Level.WARN, last.message, cure)
        about_proxy.append(bump)
    return [
        Finding("config", Level.OK, source + mode),
        *about_log,
        *about_proxy,
        *check_gain(settings, conf, recent or []),
        *check_storage(settings),
    ]
