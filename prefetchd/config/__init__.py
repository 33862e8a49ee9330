"""Settings. One schema gives the validation, the sample file and the reference."""

from prefetchd.config.load import load_settings
from prefetchd.config.schema import Settings

__all__ = ["Settings", "load_settings"]
