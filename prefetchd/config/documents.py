"""The [documents] section: a key for each ecosystem, and two more."""

from typing import TYPE_CHECKING, Any

from pydantic import create_model

from prefetchd.config.units import Section, setting
from prefetchd.ecosystems import ECOSYSTEMS

_KEYS = {
    **{ecosystem.name: ecosystem.description for ecosystem in ECOSYSTEMS},
    "pages": "New versions of the scripts, styles and images of a prefetched page.",
    "video": "The next segments, from HLS playlists and DASH manifests.",
}

if TYPE_CHECKING:

    class _Switches(Section):
        pages: bool = True
        video: bool = True

else:
    _fields: dict[str, Any] = {key: (bool, setting(True, text)) for key, text in _KEYS.items()}
    _Switches = create_model("_Switches", __base__=Section, **_fields)


class DocumentSettings(_Switches):
    """Which documents "budget" and hoard read, to fetch what nobody has asked for yet."""

    def is_on(self, key: str) -> bool:
        return bool(getattr(self, key))
