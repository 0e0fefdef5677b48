"""The entry point: finds the commands, and turns errors into messages."""

import inspect
import logging
import pkgutil
import shlex
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import ratelaw
from ratelaw.cli import commands, options
from ratelaw.cli.groups import spread
from ratelaw.cli.output import invocation, request_plot, say, show

_WITHOUT_RESULT = ("example", "export")
_BAD_INPUT = 2
#: For the commands that people give names to as further arguments, the option that takes them.
_TAKES_NAMES = {"profile": "--name", "simulate": "--select"}
_NO_PLOT_COMMAND = (
    "there is no command `plot`: pictures come from `--plot FILE` on a command, as in "
    "`ratelaw fit model.kin --plot fit.png`, or from `ratelaw report RUN_FOLDER`"
)


class _CommandWithNames(TyperCommand):
    allow_extra_args = True

    def invoke(self, ctx: Any) -> Any:
        if ctx.args:
            option = f"{_TAKES_NAMES[ctx.info_name]} {shlex.quote(','.join(ctx.args))}"
            raise ratelaw.InputError(f"`{ctx.info_name}` takes one file; for names, write `{option}`")
        return super().invoke(ctx)


class _Announcer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _show_version(wanted: bool) -> None:
    if wanted:
        show(f"ratelaw {ratelaw.__version__}")
        raise typer.Exit


def _ratelaw(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fit, identify and test kinetic models from .kin, SBML and PEtab files."""


def _plotting(plot: options.Plot = None, view: options.View = None) -> None:
    """Every command with a result takes these, and `output.finish` honours them."""
    request_plot(plot, view)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {' '.join(str(message).split())}")


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    application.callback()(_ratelaw)
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        command = getattr(module, found.name)
        examples = "".join(f"\n  {line}" for line in getattr(module, "EXAMPLES", ()))
        application.command(
            found.name,
            cls=_CommandWithNames if found.name in _TAKES_NAMES else None,
            short_help=(inspect.getdoc(command) or "").partition("\n")[0],
            epilog=examples and f"\b\nExamples:{examples}",  # \b keeps the lines from being rewrapped
        )(spread(command) if found.name in _WITHOUT_RESULT else spread(command, _plotting))
    return application


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with status 2 for bad input, and without a traceback."""
    arguments = sys.argv[1:] if arguments is None else arguments
    log, announcer = logging.getLogger("ratelaw"), _Announcer()
    log.addHandler(announcer)
    try:
        if list(arguments[:1]) == ["plot"]:
            raise ratelaw.InputError(_NO_PLOT_COMMAND)
        with warnings.catch_warnings(), invocation(arguments):
            warnings.showwarning = _show_warning
            warnings.simplefilter("ignore", DeprecationWarning)  # what one library says to another
            _application()(arguments, prog_name="ratelaw")
    except ratelaw.RatelawError as error:
        say(str(error))
        sys.exit(_BAD_INPUT)
    finally:
        log.removeHandler(announcer)
