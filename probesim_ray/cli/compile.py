"""compile."""

from cloup import command

from probesim_ray.cli import options
from probesim_ray.jit.cache import cache_folder
from probesim_ray.progress import log
from probesim_ray.simrank.rehearsal import Rehearsal


@command("compile", epilog=options.example("compile    # as the last step of an image"))
def compile_kernels() -> None:
    """Compile the default probe now, with and without weights, rather than at a first query."""
    for weighted in (False, True):
        Rehearsal(paper=False, weighted=weighted).prepare()
    log.info("the kernels are in %s", cache_folder() or "no cache, as no folder is writable")
