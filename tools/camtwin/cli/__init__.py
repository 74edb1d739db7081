"""The `camtwin` command."""

from camtwin.cli.app import main

__all__ = ["main"]
