"""compile."""

from cloup import command

from probesim_ray.cli import options
from probesim_ray.jit.cache import cache_folders
from probesim_ray.job.join import compile_bounds
from probesim_ray.progress import log
from probesim_ray.simrank.kernel_set import KernelSet


@command("compile", epilog=options.example("compile    # as the last step of an image"))
def compile_kernels() -> None:
    """Compile the default probe now, with and without weights, rather than at a first query."""
    for weighted in (False, True):
        for at_effort in (False, True):
            KernelSet(paper=False, weighted=weighted, at_effort=at_effort).prepare()
        compile_bounds(KernelSet(paper=False, weighted=weighted).graph())
    if folder := cache_folders().writable:
        log.info("the compiled code is in %s", folder)
    else:
        log.warning("no folder is writable, so nothing new was kept; set NUMBA_CACHE_DIR")
