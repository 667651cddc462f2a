"""Keep slow work out of the loop's way."""

import ctypes
import os
import platform
import struct

_NICE = 10  # and not the idle class, in which one busy neighbour would starve the planner for good
_SLICE_NS = 3_000_000  # just over the longest default
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "armv7l": 380}  # Python has no binding, nor has glibc before 2.41


def give_way() -> None:
    """Lower this process's share of a core, and let any that wakes take the core from it at once.

    Linux 6.12 and later do the second for a process that asks for a longer slice than the others. Otherwise a heading
    can wait for the scheduler's next tick, 4 ms away. Earlier kernels ignore the request.
    """
    nice = os.nice(_NICE)
    if platform.system() == "Linux" and (number := _SCHED_SETATTR.get(platform.machine())):
        attributes = struct.pack("=IIQiIQQQ", 48, os.SCHED_OTHER, 0, nice, 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)
