"""The manual's pages, and the blocks of code in them."""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
_NO_GUIDES = "architecture.md", "testing.md", "results.md", "reference.md"
GUIDES = [page for page in PAGES if page.parent.name != "reference" and page.name not in _NO_GUIDES]


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    """Each block's language and text."""
    found = re.findall(r"^ *```(\w*)\n(.*?)^ *```$", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    return [(language, textwrap.dedent(text)) for language, text in found]


def blocks_in(language, pages=PAGES):
    return [text for page in pages for each, text in blocks(page) if each == language]
