"""Labels rows with their transactions and copies them to the day files, as they are stored.

That spares training both reading them back and updating them.
"""

from prefetchd.config import Settings
from prefetchd.mining.tally import Counting
from prefetchd.mining.transactions import RunningLabels
from prefetchd.store.days import Days
from prefetchd.store.records import to_records
from prefetchd.store.rows import Rows


class Labeller:
    def __init__(self, settings: Settings, seed: int) -> None:
        self._days = Days(settings, seed)
        self._labels = RunningLabels(Counting.of(settings, self._days.last_gap_ms()).gap_ms)

    def prepare(self, rows: Rows) -> None:
        """All that can be done before the rows have ids."""
        rows["record"] = to_records(rows, self._days.seed)

    def complete(self, rows: Rows) -> None:
        records = rows["record"]
        records["id"] = rows["id"]
        self._labels.assign(records)
        rows["transaction_id"] = records["transaction"]
        self._days.append(records)
