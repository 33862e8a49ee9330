"""JSON from a stranger."""

import json
from typing import Any

from prefetchd.documents.links import BadDocument


def json_object(body: bytes) -> dict[str, Any]:
    try:
        document = json.loads(body)
    except RecursionError:
        raise BadDocument("it is nested too deeply") from None
    except ValueError:
        raise BadDocument("it is not JSON") from None
    if not isinstance(document, dict):
        raise BadDocument("it is not a JSON object")
    return document
