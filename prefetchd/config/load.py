"""Read the config file and the environment, and report every mistake at once."""

import codecs
import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from prefetchd.config.schema import Settings
from prefetchd.config.units import Section
from prefetchd.model import UsageError

ENV_PREFIX = "PREFETCHD_"
ENV_FILE = "PREFETCHD_CONFIG"
SEARCHED = (Path("prefetchd.toml"), Path("/etc/prefetchd/prefetchd.toml"))
LARGEST_FILE = 1 << 20

SECTIONS: dict[str, type[Section]] = {name: type(section) for name, section in Settings()}
_KEYS = {f"{name}.{key}": field for name, cls in SECTIONS.items() for key, field in cls.model_fields.items()}


def find_config(path: Path | None) -> Path | None:
    if path is None and os.environ.get(ENV_FILE):
        return Path(os.environ[ENV_FILE])
    # os.path, since Path.exists raises in a working directory that sudo's user may not enter.
    return path or next(filter(os.path.exists, SEARCHED), None)


def load_settings(path: Path | None = None, environ: Mapping[str, str] = os.environ) -> Settings:
    path = find_config(path)
    data = _read_toml(path) if path else {}
    origins = _apply_environment(data, environ)
    try:
        return Settings.model_validate(data)
    except ValidationError as error:
        lines = []
        for mistake in error.errors():
            dotted = ".".join(str(part) for part in mistake["loc"])
            lines.append(f"{origins.get(dotted, path or 'settings')}: {dotted}: {_explain(dotted, mistake)}")
        raise UsageError("\n".join(lines)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
        if len(raw) > LARGEST_FILE:
            raise UsageError(f"{path}: a config file may hold 1 MB at most")
        return tomllib.loads(raw.decode(_encoding_of(raw)).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        is_private = isinstance(error, PermissionError)
        cure = ". Run this as the daemon's user: sudo -u prefetchd prefetchd ..." * is_private
        raise UsageError(f"{path}: cannot read the config file: {error.strerror}{cure}") from None
    except UnicodeDecodeError as error:
        raise UsageError(f"{path}: byte {error.start} is not text; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path}: not valid TOML: {error}") from None


def _encoding_of(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return "utf-8-sig"


def _apply_environment(data: dict[str, Any], environ: Mapping[str, str]) -> dict[str, str]:
    """Lay PREFETCHD_SECTION_KEY variables over `data`. Returns the variable behind each dotted key."""
    origins = {}
    for variable, text in sorted(environ.items()):
        name, _, key = variable.removeprefix(ENV_PREFIX).lower().partition("_")
        if not variable.startswith(ENV_PREFIX):
            continue
        if name not in SECTIONS:
            # PREFETCHD_DRY_RUN must not pass unnoticed. Other variables may be somebody else's.
            if key and any(dotted.endswith(f".{name}_{key}") for dotted in _KEYS):
                data[f"{name}_{key}"], origins[f"{name}_{key}"] = text, variable
            continue
        key = key.lstrip("_")
        section = data.setdefault(name, {})
        if isinstance(section, dict):
            origins[f"{name}.{key}"] = variable
            section[key] = _environment_value(f"{name}.{key}", text)
    return origins


def _environment_value(dotted: str, text: str) -> object:
    kind = get_origin(_KEYS[dotted].annotation) if dotted in _KEYS else None
    if kind not in (tuple, dict):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return [text]


def _explain(dotted: str, mistake: ErrorDetails) -> str:
    match mistake["type"]:
        case "extra_forbidden":
            return f"unknown {'key' if '.' in dotted else 'section or key'}{_suggestion(dotted)}"
        case "value_error":
            return str(mistake["ctx"]["error"])
        case "model_type":
            return f"must be a section, written [{dotted}]"
        case "tuple_type":
            return f'must be a list, as in ["..."], got {mistake["input"]!r}'
    message = mistake["msg"].replace("Input should", "must").replace("String should", "must")
    secret = dotted in _KEYS and not _KEYS[dotted].repr
    return message if secret else f"{message}, got {mistake['input']!r}"


def _suggestion(dotted: str) -> str:
    section, _, key = dotted.rpartition(".")
    siblings = SECTIONS[section].model_fields if section in SECTIONS else SECTIONS
    elsewhere = {known.partition(".")[2]: known for known in reversed(_KEYS)}
    if key in elsewhere:
        return f" (did you mean {elsewhere[key]}?)"
    if close := difflib.get_close_matches(key, siblings, n=1):
        return f" (did you mean {section}{'.' if section else ''}{close[0]}?)"
    if close := difflib.get_close_matches(key, elsewhere, n=1, cutoff=0.75):
        return f" (did you mean {elsewhere[close[0]]}?)"
    return f" (known: {', '.join(siblings)})"
