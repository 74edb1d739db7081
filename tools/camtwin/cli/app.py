"""Gathers the commands, and turns what they raise into one message and an exit status."""

import atexit
import gc
import importlib
import pkgutil
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from camtwin.cli import commands
from camtwin.cli.first_run import FirstRun
from camtwin.cli.help_text import use_plain_words
from camtwin.cli.terminal import tell, tolerate_any_encoding
from isp.errors import CamtwinError
from isp.settings.plugins import explain_bug, is_users_bug

_FIRST_IN_HELP = ("shoot", "develop", "info", "focus", "record", "apply", "measure", "evaluate")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"camtwin {version('camtwin')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version and stop.")
    ] = False,
) -> None:
    """A camera in software: simulate scene, lens and sensor, run the firmware, develop RAW."""


def build_app() -> typer.Typer:
    """Return the application with every module of `commands` registered."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in dict.fromkeys([*(name for name in _FIRST_IN_HELP if name in found), *found]):
        importlib.import_module(f"{commands.__name__}.{name}").register(app)
    return app


def _fail(message: str) -> NoReturn:
    tell(f"error: {message}")
    sys.exit(1)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command. Exit status: 0 done, 1 bad input or a failed item, 2 wrong usage."""
    # The libraries make a great many lasting objects. Searching them for cycles, while they load
    # and again at exit, would take a fifth of a short command's time.
    gc.set_threshold(50_000, 50)
    atexit.register(gc.freeze)
    if threading.current_thread() is threading.main_thread():
        # Unwinding, as after Ctrl-C, removes the temporary files of unfinished outputs.
        for name in ("SIGTERM", "SIGHUP"):
            # Windows has no SIGHUP, and under nohup it must stay ignored.
            if (ending := getattr(signal, name, None)) and signal.getsignal(
                ending
            ) != signal.SIG_IGN:
                signal.signal(ending, lambda number, _: sys.exit(128 + number))
    tolerate_any_encoding()
    try:
        with FirstRun():
            command = typer.main.get_command(build_app())
            use_plain_words(command)
            command(args=arguments, prog_name="camtwin")
    except MemoryError:
        _fail("out of memory; try a smaller picture, or fewer at once")
    except Exception as error:
        if isinstance(error, CamtwinError) or is_users_bug(error):
            _fail(explain_bug(error))
        if isinstance(error, OSError):
            _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        raise
