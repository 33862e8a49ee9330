"""A candidate set in a file. Whoever wrote it, it is read as untrusted."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from prefetchd.files import replacing
from prefetchd.hoard.candidates import HoardCandidate, Reason
from prefetchd.model import PrefetchdError

FORMAT, VERSION = "prefetchd-candidates", 1
LARGEST_FILE = 128 << 20

_Amount = Annotated[int, Field(ge=0, le=1 << 62)]
_Share = Annotated[float, Field(ge=0, le=1)]


class _SavedCandidate(BaseModel):
    url: str = Field(min_length=1)
    reason: Reason
    priority: float = Field(ge=0, le=1e12)
    size: _Amount | None = None
    origin_ms: _Amount | None = None
    head: tuple[str, ...] = ()
    confidence: _Share | None = None
    support: _Share | None = None


class _SavedSet(BaseModel):
    candidates: list[_SavedCandidate] = Field(fail_fast=True)


def save(path: Path, candidates: Sequence[HoardCandidate]) -> None:
    entries = ",\n".join(json.dumps(candidate._asdict()) for candidate in candidates)
    try:
        with replacing(path) as file:
            file.write(
                f'{{"format": "{FORMAT}", "version": {VERSION}, "candidates": [\n{entries}\n]}}\n'.encode()
            )
    except OSError as error:
        raise PrefetchdError(f"{path}: cannot save the candidate set: {error.strerror}") from None


def load(path: Path) -> list[HoardCandidate]:
    with path.open("rb") as file:
        raw = file.read(LARGEST_FILE + 1)
    if len(raw) > LARGEST_FILE:
        raise PrefetchdError(f"{path}: a candidate set may hold {LARGEST_FILE >> 20} MB at most")
    try:
        data = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise PrefetchdError(f"{path}: not a candidate set: its JSON is damaged ({error})") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise PrefetchdError(f"{path}: not a candidate set; `prefetchd hoard --save FILE` writes one")
    if data.get("version") != VERSION:
        raise PrefetchdError(
            f"{path}: the candidate set has version {data.get('version')!r:.20}, "
            f"and this prefetchd reads version {VERSION}"
        )
    try:
        return [HoardCandidate(**dict(entry)) for entry in _SavedSet.model_validate(data).candidates]
    except ValidationError as error:
        mistake = error.errors()[0]
        raise PrefetchdError(f"{path}: {'.'.join(map(str, mistake['loc']))}: {mistake['msg']}") from None
