import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from guidance.daemon.answers import LARGE_BYTES, receive_answer, send_answer


def passed_on(answer):
    ours, theirs = multiprocessing.Pipe()
    with ThreadPoolExecutor(1) as pool, ours, theirs:
        pool.submit(send_answer, theirs, answer)
        return receive_answer(ours)


def test_arrays_of_any_size_and_layout_arrive_equal_and_writable():
    large = np.random.default_rng(0).random((700, 900))
    frozen = np.frombuffer(large.tobytes())
    arrays = [large, large.T, large[::2], large[:3, :3], large > 0.5, np.arange(10**5), frozen, np.empty((0, 2))]
    arrived = passed_on({"arrays": arrays, "text": "kept"})
    assert arrived["text"] == "kept"
    for sent, got in zip(arrays, arrived["arrays"], strict=True):
        np.testing.assert_array_equal(got, sent, strict=True)
        assert got.flags.writeable


def test_an_array_that_is_held_twice_is_still_one_array():
    """A map's tiles all update one table of cells."""
    cells = np.zeros(LARGE_BYTES)
    first, second = passed_on([cells, cells])
    assert first is second


def test_an_answer_that_is_cut_short_raises():
    written, sender = multiprocessing.Pipe()
    ours, theirs = multiprocessing.Pipe()
    with written, sender, ours:
        send_answer(sender, np.zeros(LARGE_BYTES, "i1"))
        with theirs:
            os.write(theirs.fileno(), os.read(written.fileno(), LARGE_BYTES // 2))
        with pytest.raises(EOFError):
            receive_answer(ours)
