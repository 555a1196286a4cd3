"""The `gossip` command: it registers the subcommands, and decides how errors and warnings reach the user."""

import io
import os
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial, wraps
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from experiments.cli.benchmark import benchmark, compare
from experiments.cli.evaluate import evaluate
from experiments.cli.options import takes_network
from experiments.cli.output import INTERRUPTED, tell
from experiments.cli.reproduce import reproduce, sweep
from experiments.cli.solve import solve
from experiments.cli.speed import speed
from experiments.cli.train import train
from experiments.cli.yardsticks import yardsticks

MISTAKE = 2  # The exit status after bad input.
COMPILING = "compiling kernels, which are then kept for later runs"

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gossip-env {version('gossip-env')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Reinforcement learning on information freshness, scored against the exact optimum."""


class _Command(TyperCommand):
    """A subcommand that warns if a flag that takes one value is given several times."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                tell(f"warning: {flag.opts[0]} is given {count} times, and only the last counts")
        return super().parse_args(ctx, args)


def _with_notices(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that it announces compiling, logs the progress of long work, and handles Ctrl-C."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        from gossip_env.support.compiled import interruptible, on_compiling
        from gossip_env.support.progress import logged

        before = logged.set(True)
        try:
            with on_compiling(lambda: tell(COMPILING)), interruptible():
                command(**arguments)
        except KeyboardInterrupt as stop:
            tell(f"interrupted: {stop}" if stop.args else "interrupted")
            raise typer.Exit(INTERRUPTED) from None
        finally:
            logged.reset(before)

    return run


for command in (solve, train, evaluate, reproduce, sweep, benchmark):
    app.command(cls=_Command)(_with_notices(takes_network(command)))
for plain_command in (compare, yardsticks, speed):
    app.command(cls=_Command)(_with_notices(plain_command))


def main(arguments: list[str] | None = None) -> None:
    """The `gossip` command. A user's mistake gives one message and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its code page may lack a letter of some name.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, set())
        try:
            app(arguments, prog_name="gossip")
        except BrokenPipeError:  # As in `gossip … | head`. Python's last flush must not fail too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        except Exception as error:
            from oracle import NotConverged

            if not isinstance(error, ValueError | TypeError | OSError | NotConverged):
                raise
            if isinstance(error, OSError) and error.filename:
                tell(f"error: {error.filename}: {error.strerror}")
            else:
                tell(f"error: {error}")
            sys.exit(MISTAKE)


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning unless it is among those `shown`, from however many places it comes."""
    if str(message) not in shown:
        shown.add(str(message))
        tell(f"warning: {message}")
