"""A command's `--help` in the operator's words. Typer's own shows Python's types."""

import re
from typing import Any

from typer.core import TyperCommand


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *map(_usage, self._parameters(ctx, "argument"))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, rows in (("Arguments", self.argument_rows(ctx)), ("Options", self.option_rows(ctx))):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def argument_rows(self, ctx: Any) -> list[tuple[str, str]]:
        return [(_name(each), each.help or "") for each in self._parameters(ctx, "argument")]

    def option_rows(self, ctx: Any) -> list[tuple[str, str]]:
        return [(_flags(each, ctx), _meaning(each)) for each in self._parameters(ctx, "option")]

    def _parameters(self, ctx: Any, kind: str) -> list[Any]:
        shown = (each for each in self.get_params(ctx) if not getattr(each, "hidden", False))
        return [each for each in shown if each.param_type_name == kind]


def _name(argument: Any) -> str:
    return str(argument.metavar or argument.name.upper())


def _usage(argument: Any) -> str:
    name = _name(argument).rstrip(".") + ("..." if argument.nargs != 1 else "")
    return name if argument.required else f"[{name}]"


def _flags(option: Any, ctx: Any) -> str:
    typers: str = option.get_help_record(ctx)[0]
    if option.is_flag or option.metavar:
        return typers
    flags, kind = re.split(r" (?!-)", typers, maxsplit=1)
    return f"{flags} {kind[1:-1] if '|' in kind else 'N' if 'int' in kind.lower() else 'VALUE'}"


def _meaning(option: Any) -> str:
    text = option.help or ""
    if option.required:
        return f"{text} Required."
    shows_default = option.show_default and option.default is not None and not option.is_flag
    return f"{text} Default: {option.default}." if shows_default else text
