"""The [hoard] section."""

from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator

from prefetchd.config.units import Count, Fraction, Period, Section, parse_size, setting


class HoardBudget(NamedTuple):
    amount: int
    unit: Literal["objects", "bytes"]


def parse_budget(value: object) -> HoardBudget:
    """A bare number counts objects, and one with a unit counts bytes."""
    if isinstance(value, tuple):
        return HoardBudget(*value)
    text = str(value).strip()
    try:
        budget = HoardBudget(parse_size(text), "objects" if text.isdigit() else "bytes")
    except ValueError:
        budget = None
    if not budget or not budget.amount or (budget.unit == "bytes" and not text[-1].isalpha()):
        raise ValueError(f'must be a number of objects such as 500, or a size such as "200MB", got {value!r}')
    return budget


class HoardSettings(Section):
    """The `hoard` command."""

    budget: Annotated[HoardBudget, BeforeValidator(parse_budget)] = setting(
        "100MB", 'How much to hoard: a size, or a number of objects such as "500".'
    )
    prefer: Literal["likely", "small", "slow"] = setting(
        "likely", '"likely" ranks by priority; "small" divides it by size; "slow" multiplies it by load time.'
    )
    popular: bool = setting(True, "Spend what is left of the budget on popular objects.")
    active_within: Period = setting("1h", "Hoard for clients seen this shortly before the newest of them.")
    failed_within: Period = setting("7d", "Hoard what failed to load this shortly before the newest request.")
    failed_min_clients: Count = setting(1, "A failed URL needs this many clients.")
    window: Literal["gap", "sliding", "fixed"] = setting(
        "gap", 'Cut history into transactions at pauses ("gap"), or by count ("sliding", "fixed").'
    )
    window_size: Count = setting(10, 'Requests in a "sliding" or "fixed" transaction.', ge=2, le=100)
    per_client: bool = setting(False, "Give each client rules from its own history alone.")
    min_support: Count | None = setting(
        None, "Transactions that must hold all of a rule's URLs. Default: mining.min_support.", example=5
    )
    min_confidence: Fraction | None = setting(
        None, "The least confidence of a rule. Default: mining.min_confidence.", example=0.25
    )
    max_head: Count = setting(2, "The most URLs that one rule may depend on.", le=10)
