"""The group of commands, and how their outcomes reach the user."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import cast

import click
import cloup

from probesim_ray._version import __version__
from probesim_ray.cli.compile import compile_kernels
from probesim_ray.cli.evaluate import evaluate
from probesim_ray.cli.explain import explain
from probesim_ray.cli.info import info
from probesim_ray.cli.query import join, pairs, recommend, single_source, topk
from probesim_ray.cli.stopping import STOPPED
from probesim_ray.cli.store import import_graph, update
from probesim_ray.cli.tune import tune
from probesim_ray.errors import InputError, JobError, printable
from probesim_ray.io.address import without_secrets
from probesim_ray.progress import log


@cloup.group(
    context_settings=cloup.Context.settings(
        help_option_names=["-h", "--help"], show_default=True, align_option_groups=False
    ),
)
@click.version_option(__version__)
def probesim() -> None:
    """Which nodes are most like this one? SimRank with an error bound and no index.

    GRAPH is an edge file, a folder or glob of them, or a store. Any path may be an fsspec URL.
    """


for command in (
    topk,
    single_source,
    pairs,
    join,
    recommend,
    explain,
    tune,
    import_graph,
    update,
    info,
    evaluate,
    compile_kernels,
):
    probesim.add_command(command)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage())


def _say(message: str) -> None:
    clear_bar = "\r\033[K" * sys.stderr.isatty()
    print(f"{clear_bar}{printable(message)}", file=sys.stderr, flush=True)


def _usage(arguments: Sequence[str]) -> str:
    """What is wrong with the arguments. Click quotes them, so it gets them without secrets."""
    safe, usage = list(map(without_secrets, arguments)), io.StringIO()
    try:
        group = probesim.make_context("probesim", list(safe))
        name, command, rest = probesim.resolve_command(group, safe)
        cast(click.Command, command).make_context(name, rest, group)
    except click.ClickException as error:
        error.show(usage)
    return usage.getvalue().rstrip() or "the arguments are not valid; see probesim --help"


def _failure(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) if isinstance(error, JobError) else f"{type(error).__name__}: {error}"


def run(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    level, handler = log.level, _Notices()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        return probesim.main(arguments, "probesim", standalone_mode=False) or 0
    except click.ClickException:
        _say(_usage(sys.argv[1:] if arguments is None else arguments))
        return 2
    except click.Abort:
        return STOPPED
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except Exception as error:
        if os.environ.get("PROBESIM_TRACEBACK"):
            raise
        _say(f"error: {_failure(error)}")
        return 1
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
