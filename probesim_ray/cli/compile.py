"""compile."""

import itertools

from cloup import command

from probesim_ray.cli import options
from probesim_ray.jit.cache import cache_folder
from probesim_ray.progress import log
from probesim_ray.simrank.rehearsal import Rehearsal


@command("compile", epilog=options.example("compile    # as the last step of an image"))
def compile_kernels() -> None:
    """Compile the default probe now, with and without weights, rather than at a first query."""
    for weighted, precision in itertools.product((False, True), repeat=2):
        (rehearsal := Rehearsal(False, weighted, precision)).prepare()
        if precision:
            rehearsal.ranker().compile_pull()
    log.info("the kernels are in %s", cache_folder() or "no cache, as no folder is writable")
