"""What every command does with its arguments, its warnings and a mistake."""

import atexit
import gc
import re
import sys
import warnings
from typing import Any

import click

from geoxr import notices
from geoxr.cli.terminal import Terminal
from geoxr.errors import GeoxrError, GeoxrWarning, refusal

# Importing and drawing make a million objects that stay. Searching them for cycles less often
# saves a tenth of a small run, for some tens of megabytes.
_OBJECTS_PER_COLLECTION = 20_000
_ERRORS = notices.Wording(audience="command")


class Program(click.Group):
    """Shows a user's mistake as one message, and a warning as one line."""

    def main(self, *args: Any, **settings: Any) -> Any:
        # On Windows click would take the * of a formula for a pattern of file names.
        settings.setdefault("windows_expand_args", False)
        usual = gc.get_threshold()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        # Python would search the libraries' objects for cycles once more on its way out.
        atexit.register(gc.freeze)
        try:
            return super().main(*args, **settings)
        finally:
            gc.set_threshold(*usual)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["geoxr.arguments"] = list(args)
        # These may stand alone, so click would take a negative value for another option. A space
        # before it prevents that.
        joined = re.sub(r"(\0--(?:boxcox|anisotropy)[\0=])(?=-[\d.])", r"\1 ", "\0".join(args))
        args = joined.split("\0") if args else args
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # An old terminal must not stop the run over a letter that it lacks.
            getattr(stream, "reconfigure", dict)(errors="replace")
        screen = ctx.ensure_object(Terminal)
        with warnings.catch_warnings():
            warnings.simplefilter("always", GeoxrWarning)
            warnings.showwarning = lambda message, *_, **__: screen.say(_notice_of(message))
            try:
                return super().invoke(ctx)
            except GeoxrError as error:
                raise click.ClickException(_ERRORS.text(error.notice)) from error
            except MemoryError as error:
                raise click.ClickException(
                    _ERRORS.text(refusal("command.no_memory").notice)
                ) from error
            finally:
                screen.release()


def _notice_of(warning: Warning | str) -> notices.Notice:
    own = isinstance(warning, GeoxrWarning) and warning.notice
    return own or notices.verbatim(str(warning), "warning")
