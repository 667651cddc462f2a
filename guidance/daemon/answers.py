"""Pass a worker's answer to the daemon without holding up the loop.

A new map can be a hundred megabytes. Unpickling that would hold Python's global lock, and so every fix, for as long as
the copying takes. Large arrays therefore follow the pickle as bare bytes, which are read straight into place.
"""

import io
import os
import pickle
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from numpy.typing import NDArray

LARGE_BYTES = 2**15


class _Pickler(pickle.Pickler):
    """Puts a number in place of each large array, and keeps the array in `arrays`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.arrays: dict[int, NDArray[Any]] = {}

    def persistent_id(self, obj: Any) -> int | None:
        if type(obj) is np.ndarray and obj.nbytes >= LARGE_BYTES and obj.flags.c_contiguous and obj.dtype.kind in "bif":
            self.arrays[id(obj)] = obj
            return id(obj)
        return None


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, arrays: dict[int, NDArray[Any]]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._arrays = arrays

    def persistent_load(self, pid: int) -> NDArray[Any]:
        return self._arrays[pid]


def send_answer(connection: Connection, answer: object) -> None:
    """Send anything that can be pickled."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump(answer)
    layouts = {number: (array.shape, array.dtype.str) for number, array in pickler.arrays.items()}
    connection.send((file.getvalue(), layouts))
    for array in pickler.arrays.values():
        unsent = array.data.cast("B")
        while unsent:
            unsent = unsent[os.write(connection.fileno(), unsent) :]


def receive_answer(connection: Connection) -> Any:
    """Return what `send_answer` sent. Raises EOFError or OSError if the connection fails first."""
    pickled, layouts = connection.recv()
    arrays = {number: np.empty(shape, dtype) for number, (shape, dtype) in layouts.items()}
    for array in arrays.values():
        unfilled = array.data.cast("B")
        while unfilled:
            count = os.readv(connection.fileno(), [unfilled])
            if not count:
                raise EOFError("the worker's answer is cut short")
            unfilled = unfilled[count:]
    return _Unpickler(pickled, arrays).load()
