"""The [query] section."""

from prefetchd.config.units import Section


class QuerySettings(Section):
    """The `query` command."""
