"""Whole files of JSON, TOML and YAML. An error names the line, and never quotes it."""

import json
import re
import tomllib
from typing import Any

from prefetchd.parsing.links import DEEPEST, BadDocument

MOST_YAML_PARTS = 2_000_000  # scalars, and the beginnings and ends of collections

_TOO_DEEP = "it is nested too deeply"
_LONG_KEY = re.compile(rf"(?:\.[\w\"' \t-]++){{{DEEPEST}}}")


def json_value(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise BadDocument(f"it is not JSON at line {error.lineno}, column {error.colno}") from None
    except RecursionError:
        raise BadDocument(_TOO_DEEP) from None
    except ValueError:
        raise BadDocument("it has a number that is too long") from None


def toml_table(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):  # the library's time grows with the square of a key's parts
        raise BadDocument(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise BadDocument(_TOO_DEEP) from None
    except ValueError as error:
        place = re.search(r"at (?:line \d+, column \d+|end of document)(?=\)$)", str(error))
        raise BadDocument(f"it is not TOML {place[0] if place else ''}".strip()) from None


def yaml_documents(text: str) -> list[Any]:
    """Every scalar is text, and no tag is obeyed."""
    import yaml  # slow to import, and only `warm` needs it

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        # The loader recurses in C, so the depth is checked first.
        depth = 0
        for number, event in enumerate(yaml.parse(text, loader)):
            if number > MOST_YAML_PARTS:
                raise BadDocument(f"it has more than {MOST_YAML_PARTS:,} parts")
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > DEEPEST:
                raise BadDocument(_TOO_DEEP)
            if isinstance(event, yaml.AliasEvent):
                raise BadDocument("it has YAML aliases, which no package manager writes")
        return list(yaml.load_all(text, loader))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise BadDocument("it is not YAML" + (f" at line {mark.line + 1}" if mark else "")) from None
