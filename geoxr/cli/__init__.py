"""The `geoxr` command."""

from geoxr.cli.commands import main

__all__ = ["main"]
