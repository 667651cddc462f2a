"""Whether each hot loop was compiled to vector instructions: the widest arithmetic in its optimised LLVM code."""

import re

import numba

from guidance.daemon.warm_up import warm_up_loop
from guidance.kriging import kernels
from guidance.planning.refining import kernels as refining_kernels
from guidance.planning.warm_up import warm_up_planner
from guidance.util.jit import OPTIONS

HOT = [
    kernels.correlate,
    kernels.forward_substitute,
    kernels.subtract_rows,
    kernels.append_support,
    refining_kernels.correlations_and_slopes,
    refining_kernels.add_point_gradient,
]


def run(folder, shared):
    warm_up_loop()
    warm_up_planner()
    doubles, rows = numba.float64[::1], numba.float64[:, ::1]
    inner = {  # these are called only by other kernels, so a cache does not list them
        kernels.correlate: (numba.int64, rows, numba.float64, numba.float64, doubles, doubles, doubles),
        kernels.forward_substitute: (doubles, doubles, numba.int64),
        kernels.subtract_rows: (rows, doubles, numba.int64, doubles),
    }
    for kernel in HOT:
        for signature in [inner[kernel]] if kernel in inner else kernel.signatures:
            fresh = numba.njit(signature, **OPTIONS)(kernel.py_func)  # cached code cannot be inspected
            found = re.findall(r"= f(?:add|sub|mul)[a-z ]*<(\d+) x (\w+)>", fresh.inspect_llvm(signature))
            summary = "SCALAR"
            if found:
                lanes, element_type = max(found, key=lambda operation: int(operation[0]))
                summary = f"{lanes} x {element_type}, {len(found)} operations"
            print(f"{kernel.__name__:24}", summary)
