"""A package index of generated wheels, for a real pip to read."""

import io
import random
import zipfile

from prefetchd.sandbox.site import Reply

PACKAGES = 20
APPLICATION = "package0"  # requires all the others, directly or not

_SIZE = 50_000


def index_pages(delay: float) -> dict[str, Reply]:
    """By path. The index is under /simple/."""
    pages = {}
    for number in range(PACKAGES):
        name = f"package{number}"
        path = f"/files/{name}-1.0-py3-none-any.whl"
        required = [f"package{child}" for child in range(3 * number + 1, 3 * number + 4) if child < PACKAGES]
        link = f'<!DOCTYPE html><a href="{path}">{path.removeprefix("/files/")}</a>'
        pages[f"/simple/{name}/"] = Reply(link.encode(), headers=_headers("text/html", 600), delay=delay)
        pages[path] = Reply(_wheel(name, required), headers=_headers("application/zip", 86400), delay=delay)
    return pages


def _headers(media_type: str, max_age: int) -> dict[str, str]:
    return {"Content-Type": media_type, "Cache-Control": f"max-age={max_age}"}


def _wheel(name: str, required: list[str]) -> bytes:
    metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n"
    metadata += "".join(f"Requires-Dist: {each}\n" for each in required)
    packed, info = io.BytesIO(), f"{name}-1.0.dist-info"
    with zipfile.ZipFile(packed, "w") as wheel:
        wheel.writestr(f"{name}/data", random.Random(name).randbytes(_SIZE))
        wheel.writestr(f"{info}/METADATA", metadata)
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")
    return packed.getvalue()
