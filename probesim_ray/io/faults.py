"""Which failures of storage pass, and what each is called."""

import errno
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import tenacity

from probesim_ray.errors import InputError

Result = TypeVar("Result")

_CODES = {
    FileExistsError: errno.EEXIST,
    FileNotFoundError: errno.ENOENT,
    IsADirectoryError: errno.EISDIR,
    NotADirectoryError: errno.ENOTDIR,
    NotImplementedError: errno.ENOSYS,
    PermissionError: errno.EACCES,
}
_LASTING_CODES = (
    *_CODES.values(),
    errno.EDQUOT,
    errno.EFBIG,
    errno.ENAMETOOLONG,
    errno.ENOSPC,
    errno.EROFS,
)


def code_of(error: BaseException) -> int:
    """Each driver has errors of its own, and few of them have an errno."""
    if getattr(error, "status_code", None) in (401, 403) or "Credentials" in type(error).__name__:
        return errno.EACCES
    by_kind = (code for kind, code in _CODES.items() if isinstance(error, kind))
    return next(by_kind, error.errno if isinstance(error, OSError) and error.errno else errno.EIO)


def _may_pass(error: BaseException) -> bool:
    is_lasting = isinstance(error, ImportError | InputError | ValueError)
    return isinstance(error, Exception) and not is_lasting and code_of(error) not in _LASTING_CODES


def retried(action: Callable[..., Result], *arguments: Any, **keywords: Any) -> Result:
    """Run an action that is safe to repeat, through a storage outage of a few seconds."""
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(_may_pass),
        stop=tenacity.stop_after_attempt(5),
        wait=tenacity.wait_exponential(multiplier=0.2) + tenacity.wait_random(0, 0.2),
        reraise=True,
    )
    try:
        return retrying(action, *arguments, **keywords)
    except Exception as error:
        # Tenacity's frames refer to the error, and that cycle would keep every caller's data.
        traceback.clear_frames(error.__traceback__)
        raise
