"""The arrays of .npy and .npz files, mapped from disk. Nothing is ever unpickled."""

import os
import zipfile
from tokenize import TokenError
from typing import Any

import numpy as np

from probesim_ray.errors import InputError
from probesim_ray.io.npy import load_array
from probesim_ray.readers.files.streams import Stream

_MAGIC = b"\x93NUMPY"


def is_numpy(stream: Stream) -> bool:
    return stream.start.startswith(_MAGIC) or isinstance(stream.file, zipfile.ZipFile)


def _array(file: Any, stream: Stream, name: str) -> np.ndarray:
    file = file if stream.is_on_disk else stream.copy(file)
    try:
        array = load_array(file.name)
    except (ValueError, TypeError, SyntaxError, OverflowError, RecursionError, TokenError) as error:
        if "Python objects" in str(error):
            raise InputError(
                f"{name} holds pickled Python objects, which can run code and so are not read; "
                "save the ids with astype(int) or astype(str), or a sparse matrix with save_npz"
            ) from None
        raise InputError(
            f"{name} is damaged or cut short ({str(error)[:200]}); copy it again"
        ) from None
    if not isinstance(array, np.memmap) or array.offset + array.nbytes < file.seek(0, os.SEEK_END):
        raise InputError(f"{name} goes on after its array; save one array to a file")
    return np.asarray(array)


class NumpyFile:
    """Its arrays by name. Each is unpacked only if it is asked for."""

    def __init__(self, name: str, stream: Stream) -> None:
        self.name, self._stream, self._arrays = name, stream, dict[str, np.ndarray]()
        self._is_archive, self._unpacked = isinstance(stream.file, zipfile.ZipFile), 0
        members = stream.file.namelist() if self._is_archive else ["arr_0.npy"]
        self.names = [member[:-4] for member in members if member.endswith(".npy")]

    def _member(self, key: str) -> np.ndarray:
        archive = self._stream.file
        self._unpacked += (member := archive.getinfo(f"{key}.npy")).file_size
        self._stream.check_unpacked(self._unpacked)
        try:
            file = archive.open(member)
        except (RuntimeError, ValueError) as error:  # a password, or an unknown method
            raise InputError(f"cannot unzip {self.name}: {error}") from None
        with file:
            return _array(file, self._stream, f"{self.name}, array {key!r},")

    def __getitem__(self, key: str) -> np.ndarray:
        if key not in self.names:
            raise InputError(f"{self.name} lacks the array {key!r}; save it again")
        if key not in self._arrays:
            self._arrays[key] = (
                self._member(key)
                if self._is_archive
                else _array(self._stream.file, self._stream, self.name)
            )
        return self._arrays[key]
