"""Where a job runs."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from probesim_ray.checks import check_choice, checked_integer
from probesim_ray.engines.local import local_engine
from probesim_ray.engines.plan import Engine
from probesim_ray.engines.ray_session import is_submitted_job, ray_session
from probesim_ray.engines.sizing import Needs, fitting_workers
from probesim_ray.engines.task import Work
from probesim_ray.errors import InputError
from probesim_ray.io.storage import Location

ENGINES = ("auto", "ray", "local")


@dataclass(frozen=True)
class EngineOptions:
    engine: str = "auto"
    address: str | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        if self.workers is not None:
            self.__dict__["workers"] = checked_integer("workers", self.workers, 1)
        if self.address and self.engine == "local":
            raise InputError("an address names a Ray cluster; drop it, or the local engine")

    @property
    def on_ray(self) -> bool:
        """On one machine threads are as fast as Ray's workers, so `auto` never starts a Ray."""
        joins = self.engine == "auto" and (bool(self.address) or is_submitted_job())
        return joins or self.engine == "ray"


@contextmanager
def start_engine(
    engine_options: EngineOptions,
    work: Work,
    needs: Needs,
    most_tasks: int,
    is_brief: bool = False,
    once_it_fits: Callable[[], None] = lambda: None,
) -> Iterator[Engine]:
    if not engine_options.on_ray:
        wanted = engine_options.workers and max(min(engine_options.workers, most_tasks), 1)
        threads = max(min(fitting_workers(needs, wanted, on_ray=False), most_tasks), 1)
        once_it_fits()
        with local_engine(work, threads, is_brief=is_brief) as engine:
            yield engine
        return
    with ray_session(engine_options.address, needs, engine_options.workers) as home:
        from probesim_ray.engines.ray_engine import ray_engine
        from probesim_ray.engines.ray_nodes import check_room

        check_room(needs)
        once_it_fits()
        with ray_engine(work, needs, home, engine_options.workers) as remote:
            yield remote


def check_lasting(out: Location) -> None:
    """A submitted job runs in a temporary copy of its working folder."""
    if not is_submitted_job() or not out.is_local:
        return
    given = os.path.expanduser(out.shown.removeprefix("file://"))
    if not os.path.isabs(given) or "/runtime_resources/" in out.path:
        raise InputError(
            f"{out} is relative to the job's temporary folder, so it would be lost; give "
            "an absolute path on a shared file system, or an object store such as s3://"
        )
