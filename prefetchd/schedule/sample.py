"""What our transfers received in a short time, and whether something slowed them."""

from dataclasses import dataclass

SAMPLE_EVERY = 0.125  # seconds
_SLOWED_BELOW = 0.7  # of a transfer's rate when alone; sharing with one other gives 0.5


@dataclass(slots=True)
class Sample:
    began: float
    bytes: float = 0.0
    _bytes_if_alone: float = 0.0
    _body_seconds: float = 0.0
    _fastest: float = 0.0  # bytes a second of one transfer
    _fastest_if_alone: float = 0.0

    def add(self, size: int, seconds: float, rate_alone: float | None) -> None:
        """Takes one transfer's part."""
        self.bytes += size
        self._body_seconds += seconds
        self._bytes_if_alone += seconds * rate_alone if rate_alone else size
        if rate_alone and seconds >= SAMPLE_EVERY / 2:
            self._fastest = max(self._fastest, size / seconds)
            self._fastest_if_alone = max(self._fastest_if_alone, rate_alone)

    @property
    def pace(self) -> float:
        """As a share of what the transfers would have received alone."""
        return self.bytes / self._bytes_if_alone if self._bytes_if_alone else 1.0

    @property
    def is_slowed(self) -> bool:
        """Some downloads are slow by themselves, but a full link slows even the fastest."""
        are_all_slow = self._fastest <= _SLOWED_BELOW * self._fastest_if_alone
        return self._body_seconds >= SAMPLE_EVERY / 2 and self.pace < _SLOWED_BELOW and are_all_slow
