"""All the files below a folder. fsspec's own walk passes over a folder that it cannot list."""

import os
from collections.abc import Callable, Iterator

from probesim_ray.io.storage import Location


def _walk(
    folder: Location, above: str, enters: Callable[[str], bool], seen: frozenset[str]
) -> Iterator[str]:
    real = os.path.realpath(folder.path) if folder.is_local else folder.path
    if real not in seen:  # a link may lead in a circle
        for name, is_folder in sorted(folder.entries().items()):
            if not is_folder:
                yield above + name
            elif enters(above + name):
                yield from _walk(folder / name, f"{above}{name}/", enters, seen | {real})


def files_below(
    folder: Location, enters: Callable[[str], bool] = lambda _: True, prefix: str = ""
) -> list[str]:
    """Their paths from the folder, through links too.

    To save work, it may leave out the folders that `enters` turns down, and paths without the
    prefix. An object store gives them all in one listing.
    """
    if not folder.is_object_store:
        return list(_walk(folder, "", enters, frozenset()))
    root = folder.path.rstrip("/")
    narrowing = {"prefix": prefix} if prefix and folder.fs.async_impl else {}
    try:
        paths = folder.attempt(folder.fs.find, root, **narrowing)
    except FileNotFoundError:
        return []
    return [path[len(root) + 1 :] for path in paths if path != root and not path.endswith("/")]
