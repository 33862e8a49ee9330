"""The options that `simulate` and `tune` share."""

from typing import TYPE_CHECKING, Annotated

import typer

from prefetchd.cli.common import option_value
from prefetchd.model import UsageError

if TYPE_CHECKING:
    from prefetchd.replay.results import CacheModel

Ttl = Annotated[
    str | None,
    typer.Option(
        metavar="DURATION",
        help="How long every object stays fresh. Default: estimated from the log's hits, else 300s.",
    ),
]
CacheSize = Annotated[str, typer.Option(metavar="SIZE", help="The size of the modelled cache.")]

_LEAST_BARE_SIZE = 10_000


def cache_model(ttl: str | None, cache_size: str, policy: str = "lru") -> "CacheModel":
    from prefetchd.config.units import parse_duration, parse_size
    from prefetchd.replay.cache import Policy
    from prefetchd.replay.results import CacheModel

    model = CacheModel(
        None if ttl is None else option_value("--ttl", parse_duration, ttl),
        option_value("--cache-size", parse_size, cache_size),
        Policy(policy),
    )
    if model.ttl == 0 or model.size == 0:
        raise UsageError(f"{'--ttl' if model.size else '--cache-size'}: must be more than zero")
    if cache_size.isdigit() and model.size < _LEAST_BARE_SIZE:
        raise UsageError(f"--cache-size: give a unit, as in {cache_size}MB or {cache_size}B")
    return model
