"""Replacing a finished result by one that lies complete beside it, in the folder _next.

The new result's _SUCCESS is written there last and moved in last, so while it waits there, a
change-over is due. Every step can be repeated, and where files can be renamed none needs room.
"""

from probesim_ray.io.manifest import MANIFEST, QUERIES, SUCCESS
from probesim_ray.io.parts import JOB, NEXT, Record, Shelf, read_json
from probesim_ray.io.storage import Location
from probesim_ray.io.writing import bring, can_rename


def _clear_up(folder: Location, manifest: Record) -> None:
    if (claim := read_json(folder / JOB)) is None or claim.get("run") == manifest["run"]:
        (folder / JOB).remove_file()
        (folder / NEXT).remove()


def change_over(folder: Location, manifest: Record, is_whole: bool = True) -> None:
    """A result that is not whole is moved in as an unfinished one."""
    aside, parts = Shelf(folder, is_aside=True), set(manifest["parts"])
    waiting = set(aside.names())
    outdated = [name for name in Shelf(folder).part_names() if name not in parts]

    def move_out(name: str) -> None:
        if can_rename(folder):  # which is quicker than freeing a large file
            bring(folder / name, folder / NEXT / f"{name}.old")
        else:
            (folder / name).remove_file()

    def move_in(name: str) -> None:
        bring(aside.place(name), folder / name)

    (folder / SUCCESS).remove_file()
    if MANIFEST in waiting:  # so that no reader finds one manifest before and after a mixture
        (folder / MANIFEST).remove_file()
    folder.each(move_out, outdated)
    if not manifest["queries_checksum"]:
        (folder / QUERIES).remove_file()
    folder.each(move_in, waiting & {*parts, QUERIES})
    if MANIFEST in waiting:
        move_in(MANIFEST)
    if is_whole:
        move_in(SUCCESS)
        _clear_up(folder, manifest)
    else:
        (folder / NEXT).remove()


def finish_change_over(folder: Location) -> str | None:
    """Go on with one that was cut off. Returns the signature of the job whose result is now in."""
    aside, inside = Shelf(folder, is_aside=True), Shelf(folder)
    if SUCCESS not in (waiting := set(aside.names())):
        return None
    manifest = read_json((aside if MANIFEST in waiting else inside).place(MANIFEST))
    has_result = (folder / SUCCESS).kind() is not None
    if manifest and has_result and manifest == read_json(folder / MANIFEST):
        _clear_up(folder, manifest)
        return manifest["signature"]
    names = manifest["parts"] if manifest else []
    whole = aside.whole_parts([name for name in names if name in waiting])
    whole += inside.whole_parts([name for name in names if name not in waiting])
    if manifest is None or (has_result and len(whole) < len(names)):
        aside.place(SUCCESS).remove_file()  # the job resumes, and mends what is damaged
        return None
    change_over(folder, manifest, len(whole) == len(names))
    return manifest["signature"]
