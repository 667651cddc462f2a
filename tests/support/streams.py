"""A magnetometer's stream, read as a port would read it and placed along a straight line at a steady speed."""

import math
import struct
from typing import NamedTuple

import msgpack
import numpy as np

from drivers.formats import FORMATS
from drivers.ports import Chunk
from guidance.config.schema import ConditioningSection
from guidance.sensing.magnetometer_input import MagnetometerInput
from guidance.sensing.pipeline import ReadingPipeline

LEVEL_NT = 50_000
NT_PER_S = 100  # the field rises with time, so a reading's value says when it was taken
SECONDS = 8


class Placed(NamedTuple):
    placed_s: np.ndarray  # the time that each reading's place stands for
    taken_s: np.ndarray
    gaps_s: list[float]  # when each reading that follows a gap was taken, but for the first

    def worst_error_s(self, after_s=1.0):
        return np.abs(self.placed_s - self.taken_s)[self.taken_s > after_s].max()


def field_nt(time_s):
    return LEVEL_NT + NT_PER_S * time_s


def lines(name, hz, field_at=field_nt):
    """Each line of a text format, with the time at which it is sent."""
    times_s = np.arange(1, SECONDS * hz) / hz
    return [(time_s, FORMATS[name]().encode([[field_at(time_s)]])) for time_s in times_s.tolist()]


def packets(field_at=field_nt, index_of=lambda number: number, counter_of=lambda number: number % 2048):
    """Each packet of a MagElement, written without the product's code, with the time at which it is sent."""
    sent = []
    for first in range(0, SECONDS * 1000, 40):
        records = [
            struct.pack("<HHIHHI16x", 0x4000 | counter_of(number), 4, round(field_at(number / 1000) / 5e-5), 0, 0, 0)
            for number in range(first, first + 40)
        ]
        sent.append(((first + 39) / 1000, struct.pack("<IIQ", 0x1001F, 1296, index_of(first)) + b"".join(records)))
    return sent


def batched(sent, every_s, jitter_s=0.0):
    """What a port that is read every so often gives. Each read is stamped up to `jitter_s` late; the last is cut."""
    rng = np.random.default_rng(0)
    reads = {}
    for time_s, data in sent:
        number = math.ceil(time_s / every_s - 1e-6)
        reads[number] = reads.get(number, b"") + data
    return [(number * every_s + rng.uniform(0, jitter_s), data) for number, data in reads.items()][:-1]


def placed(name, reads, speed_mps=10.0, is_restored=False):
    """Place the readings of some reads. With `is_restored`, the sensing is saved and made again before each."""

    def build():
        pipeline = ReadingPipeline(ConditioningSection(spike_nt=0.0), 10.0, math.pi / 2)
        pipeline.keeps_readings = True
        return MagnetometerInput(FORMATS[name]()), pipeline

    magnetometer, pipeline = build()
    fixes = [(tenth / 10, None) for tenth in range(10 * SECONDS + 11)]
    readings = []
    for at_s, data in sorted([*fixes, *reads], key=lambda item: item[0]):
        if is_restored:
            states = msgpack.unpackb(msgpack.packb([magnetometer.state(), pipeline.state()]))
            magnetometer, pipeline = build()
            magnetometer.restore(states[0])
            pipeline.restore(states[1])
        if data is None:
            pipeline.add_fix(at_s, speed_mps * at_s, 0.0, math.nan, 0.0, False)
            readings += pipeline.take().readings
        else:
            magnetometer.add(Chunk("magnetometer", at_s, data), speed_mps * at_s, pipeline)
    readings += pipeline.take(is_last=True).readings
    x_m, _, values_nt, follows_gap, *_ = np.array(readings).T
    taken_s = (values_nt - LEVEL_NT) / NT_PER_S
    return Placed(x_m / speed_mps, taken_s, taken_s[1:][follows_gap[1:] > 0].tolist())
