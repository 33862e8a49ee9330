"""The manual page and bash's completion, made from the command line itself so that they cannot go stale."""

from collections.abc import Iterator
from typing import Any

import typer

from prefetchd import __version__
from prefetchd.cli.app import app

_ENDING = r"""
.SH "EXIT STATUS"
0 for done, 1 for failed, and 2 for bad usage or config.
.SH ENVIRONMENT
.TP
.B PREFETCHD_CONFIG
The config file.
.TP
.BI PREFETCHD_ SECTION_KEY
Overrides a key of the config file.
.SH FILES
.TP
.I /etc/prefetchd/prefetchd.toml
The config.
.B prefetchd init \-
prints every key.
.TP
.I /var/lib/prefetchd/
The history, the rules and the working files.
.TP
.I /etc/squid/conf.d/prefetchd.conf
Lets prefetchd into Squid, and adds its log.
.TP
.I /usr/share/doc/prefetchd/
The manual.
.SH "SEE ALSO"
.BR squid (8)
"""

_COMPLETION = """\
_prefetchd() {{
    local word options={options!r} commands={commands!r}
    for word in "${{COMP_WORDS[@]:1:COMP_CWORD-1}}"; do
        case $word in
{cases}
        esac
    done
    if [[ $2 == -* ]]; then
        mapfile -t COMPREPLY < <(compgen -W "$options" -- "$2")
    elif [[ $3 != -c && $3 != --config ]]; then
        mapfile -t COMPREPLY < <(compgen -W "$commands" -- "$2")
    fi
}}
complete -o default -F _prefetchd prefetchd
"""


def manual_page() -> str:
    program: Any = typer.main.get_command(app)
    lines = [
        f'.TH PREFETCHD 1 "" "prefetchd {__version__}"',
        ".SH NAME",
        r"prefetchd \- a prefetcher for Squid",
        ".SH SYNOPSIS",
        r"\fBprefetchd\fR [\fB\-c\fR \fIFILE\fR] \fICOMMAND\fR [\fIOPTIONS\fR] [\fIARGUMENTS\fR]",
        ".SH DESCRIPTION",
        *_describe(program),
        ".SH COMMANDS",
    ]
    for name, command in program.commands.items():
        lines += [f".SS {name}", *_describe(command)]
    return "\n".join(lines) + _ENDING


def bash_completion() -> str:
    program: Any = typer.main.get_command(app)
    cases = (
        f"        {name}) options={_options(command)!r} commands=; break ;;"
        for name, command in program.commands.items()
    )
    return _COMPLETION.format(
        options=_options(program), commands=" ".join(program.commands), cases="\n".join(cases)
    )


def _describe(command: Any) -> Iterator[str]:
    yield _roff(command.help)
    context = typer.Context(command)
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            name = record[0] if record[0].startswith("-") else record[0].split()[0].upper()
            yield from (".TP", rf"\fB{_roff(name)}\fR", _roff(record[1]))


def _options(command: Any) -> str:
    names = (name for parameter in command.params for name in (*parameter.opts, *parameter.secondary_opts))
    return " ".join([*(name for name in names if name.startswith("--")), "--help"])


def _roff(text: str) -> str:
    """One line of plain text. The leading \\& keeps a first dot or quote from being a request."""
    return r"\&" + " ".join(text.split()).replace("\\", r"\e").replace("-", r"\-")
