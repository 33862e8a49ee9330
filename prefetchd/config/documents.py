"""The [documents] section."""

from prefetchd.config.units import Section, setting


class DocumentSettings(Section):
    """Which documents "budget" and hoard read, to fetch what nobody has asked for yet."""

    apt: bool = setting(True, "New versions of Debian packages, from Release and Packages files.")
    python: bool = setting(True, "New versions of wheels and source archives, from simple indexes.")
    npm: bool = setting(True, "New versions of tarballs, from the registry's documents.")
    pages: bool = setting(True, "New versions of the scripts, styles and images of a prefetched page.")
    video: bool = setting(True, "The next segments, from HLS playlists and DASH manifests.")
