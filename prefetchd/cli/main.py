"""The entry point. It imports next to nothing, so that Ctrl-C is answered from the first moment."""

import os
import sys

_INTERRUPTED = 130


def main() -> None:
    sys.unraisablehook = _end_if_interrupted
    try:
        from prefetchd.cli.app import run

        run()
    except BaseException as error:
        if _came_of_ctrl_c(error):
            sys.exit(_INTERRUPTED)
        raise


def _came_of_ctrl_c(error: BaseException | None) -> bool:
    """In the midst of an import, Python and libraries wrap the interrupt in other errors."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _came_of_ctrl_c(error.__context__))


def _end_if_interrupted(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python would print an interrupt that falls into a finalizer, and carry on."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        os._exit(_INTERRUPTED)
    sys.__unraisablehook__(unraisable)
