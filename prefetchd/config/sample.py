"""The commented sample file, which is also the reference of the keys."""

import json
import textwrap

from prefetchd.config.load import SECTIONS

_HEADER = """\
# prefetchd's settings. Every key is optional, and is shown with its default or an example.
# PREFETCHD_SECTION_KEY in the environment overrides a key: PREFETCHD_PREFETCH_DRY_RUN=true.
# Durations take ms, s, m, h, d or w; sizes KB, MB or GB. Relative paths start at the working directory.
"""


def sample_config(values: dict[str, object] | None = None) -> str:
    """Every key commented out, but for those that `values` sets by dotted path."""
    lines = [_HEADER]
    for name, section in SECTIONS.items():
        lines += [f"# {section.__doc__}", f"[{name}]", ""]
        for key, field in section.model_fields.items():
            lines += textwrap.wrap(
                field.description or "", 105, initial_indent="## ", subsequent_indent="## "
            )
            if values and f"{name}.{key}" in values:
                lines.append(f"{key} = {_toml(values[f'{name}.{key}'])}")
            else:
                lines.append(f"# {key} = {_toml(field.examples[0] if field.examples else field.default)}")
        lines.append("")
    return "\n".join(lines)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
