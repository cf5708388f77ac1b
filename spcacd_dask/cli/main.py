"""The entry point gathers the subcommands, and gives one clear message for each way a run can end badly."""

import gc
import logging
import os
import sys
from contextlib import ExitStack
from itertools import pairwise
from typing import Any, NoReturn

import click

from ..errors import SpcacdError, StillRunning
from ..interrupts import interruptible
from ..text import plain
from ..version import __version__
from . import (
    assign,
    compare,
    events,
    export,
    fit,
    generate,
    info,
    ingest,
    local,
    plan,
    report,
    score,
    show,
    sweep,
    update,
    wait,
)
from .printing import Notices, json_lines

_WANTS_JSON = "spcacd.wants_json"
_STACK = "spcacd.stack"
JOB_COMMANDS = ("fit", "sweep", "update", "wait")


class _TimedOut(click.ClickException):
    exit_code = 4


def _end_interrupted() -> NoReturn:
    text = "Interrupted. Run the same command to resume."
    if not events.emit("error", text=text):
        click.echo(f"\n{text}", err=True)
    sys.exit(130)


class _Commands(click.Group):
    def list_commands(self, _context: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, context: click.Context, args: list[str]) -> Any:
        is_job = args[0] in JOB_COMMANDS
        context.meta[_WANTS_JSON] = is_job and "--json" in args
        if is_job and ("--progress=json" in args or ("--progress", "json") in pairwise(args)):
            context.meta[_STACK].enter_context(events.as_events())
        return super().resolve_command(context, args)

    def invoke(self, context: click.Context) -> Any:
        with ExitStack() as context.meta[_STACK]:
            try:
                return self._invoke_with_clear_errors(context)
            except click.ClickException as error:
                if context.meta.get(_WANTS_JSON):
                    click.echo(json_lines({"error": error.format_message()}))
                if events.emit("error", text=error.format_message()):
                    sys.exit(error.exit_code)
                raise

    def _invoke_with_clear_errors(self, context: click.Context) -> Any:
        log = logging.getLogger("spcacd_dask")
        handler = Notices()
        level = log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            return super().invoke(context)
        except StillRunning as error:
            raise _TimedOut(plain(str(error))) from error
        except SpcacdError as error:
            raise click.ClickException(plain(str(error))) from error
        except MemoryError as error:
            raise click.ClickException("Out of memory. Give a --memory-limit below what is free.") from error
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(plain(f"{error}. Check the path and your access to it.")) from error
        except KeyboardInterrupt:
            _end_interrupted()
        finally:
            log.removeHandler(handler)
            log.setLevel(level)


@click.group(
    cls=_Commands,
    commands=[
        fit.fit,
        sweep.sweep,
        update.update,
        plan.plan,
        wait.wait,
        wait.cancel,
        show.show,
        local.local,
        assign.assign,
        ingest.ingest,
        generate.generate,
        info.info,
        score.score,
        compare.compare,
        export.export,
        report.report,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="spcacd-dask")
def spcacd() -> None:
    """Find overlapping communities in graphs too large for memory.

    Try: spcacd fit edges.csv -o out/
    """


def main() -> None:
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # The engine supplies the threads, so BLAS needs only one.
    gc.set_threshold(200_000)  # Importing makes many objects and no garbage, so collect rarely.
    try:
        with interruptible():  # This covers SIGTERM too, with which Slurm and Kubernetes end a job.
            spcacd(prog_name="spcacd")
    except KeyboardInterrupt:
        _end_interrupted()
    finally:
        gc.freeze()  # This spares the interpreter a last collection.
