"""The commented sample file, which is also the reference of the keys."""

import json
import textwrap

from prefetchd.config.load import SECTIONS

_HEADER = """\
# prefetchd's settings. Every key is optional. One that is commented out shows its default or an example.
# PREFETCHD_SECTION_KEY in the environment overrides a key: PREFETCHD_PREFETCH_DRY_RUN=true.
# Durations take ms, s, m, h, d or w; sizes KB, MB or GB. Relative paths start at the working directory.
"""


# What a new installation starts with. The built-in defaults stay cautious, for the sake of existing configs.
RECOMMENDED: dict[str, object] = {
    "transactions.gap": "auto",
    "prefetch.strategy": "budget",
    "prefetch.concurrency": 32,
    "prefetch.per_host": 8,
    "prefetch.timeout": "2m",
    "prefetch.max_size": "256MB",  # most of the bytes in packages are in the few large ones
}


def sample_config() -> str:
    """Every key commented out, but for the recommended ones."""
    lines = [_HEADER]
    for name, section in SECTIONS.items():
        lines += [f"# {section.__doc__}", f"[{name}]", ""]
        for key, field in section.model_fields.items():
            lines += textwrap.wrap(
                field.description or "", 105, initial_indent="## ", subsequent_indent="## "
            )
            default = _toml(field.examples[0] if field.examples else field.default)
            if (dotted := f"{name}.{key}") in RECOMMENDED:
                lines.append(f"{key} = {_toml(RECOMMENDED[dotted])}  # recommended; the default is {default}")
            else:
                lines.append(
                    f"# {key} = {default}" + "  # an example, not the default" * bool(field.examples)
                )
        lines.append("")
    return "\n".join(lines)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
