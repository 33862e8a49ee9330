"""The [hoard] section."""

from prefetchd.config.units import Section


class HoardSettings(Section):
    """The `hoard` command."""
