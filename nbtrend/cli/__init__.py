"""The command line. It imports the library only once a command runs, so that help appears at once."""

from nbtrend.cli.commands import main

__all__ = ["main"]
