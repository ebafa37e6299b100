"""The `polarharq` command: finds the subcommand, and turns errors into messages and statuses."""

import gc
import importlib
import os
import signal
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import click

from ...blocks.support.errors import RunError, unknown
from ...blocks.support.interrupts import insistent_interrupts, interrupt_on_stop_signals
from ...blocks.support.outside_values import printable
from ...blocks.support.system import require_posix
from ...blocks.support.terminal import print_any_text
from .first_run import prepare_first_run

COMMANDS = tomllib.loads(Path(__file__).with_name("commands.toml").read_text(encoding="utf-8"))
_NEED_POSIX = ("send", "receive", "bench", "keygen")
_USE_KERNELS = ("run", "simulate", "send", "receive")
DONE, FAILED, BAD_INPUT = 0, 1, 2


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise click.UsageError(unknown("command", cmd_name, COMMANDS), ctx)
        if cmd_name in _NEED_POSIX:
            require_posix(f"`polarharq {cmd_name}`")
        if cmd_name in _USE_KERNELS:
            prepare_first_run()
        command = importlib.import_module(f".{cmd_name}", __package__).command
        if not gc.isenabled():  # see main()
            gc.freeze()
            gc.enable()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


def _print_version(ctx: click.Context, flag: click.Parameter, wanted: bool) -> None:
    if wanted:
        from ...blocks.support.provenance import version_text  # --help need not wait for it

        click.echo(version_text())
        ctx.exit()


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the versions that a paper should cite, and exit.",
)
def cli() -> None:
    """Polar-coded hybrid ARQ as a running link. Every SNR is Es/N0 in dB unless it says so."""


def main(args: Sequence[str] | None = None) -> NoReturn:
    # BLAS threads would only compete with the blocks, and starting them costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports leave many objects and no garbage, so searching them would only slow the start.
    gc.disable()
    print_any_text()
    stopped_by = interrupt_on_stop_signals()
    try:
        with insistent_interrupts():
            status = cli.main(args, "polarharq", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = BAD_INPUT
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f"\nSee `{context.command_path} --help`." if context else ""
        status = _fail(error, error.format_message() + hint, error.exit_code)
    except (click.Abort, KeyboardInterrupt) as error:
        status = _fail(error, "interrupted", 128 + (stopped_by or [signal.SIGINT])[0])
    except ValueError as error:
        status = _fail(error, str(error), BAD_INPUT)
    except (RunError, OSError, MemoryError) as error:
        status = _fail(error, str(error) or "out of memory", FAILED)
    sys.exit(status if isinstance(status, int) else DONE)


def _fail(error: BaseException, message: str, status: int) -> int:
    if os.environ.get("POLARHARQ_TRACEBACK"):
        sys.excepthook(type(error), error, error.__traceback__)
    print(f"polarharq: {printable(message, newlines=True)}", file=sys.stderr)
    return status
