"""Whole pages from templates/. Every value is escaped, and a page needs no script and no other file."""

from functools import cache

import jinja2

from prefetchd import __version__
from prefetchd.model import counted
from prefetchd.report import figures

CONTENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("prefetchd.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    for name in ("count", "percent", "size", "duration", "moment", "visible"):
        environment.filters[name] = getattr(figures, name)
    environment.filters["counted"] = counted
    environment.globals |= {"version": __version__, "content_policy": CONTENT_POLICY}
    return environment
