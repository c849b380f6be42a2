"""Synthetic machines of several kinds, so that the monitor's defaults fit no one data set."""

from collections.abc import Callable

import numpy as np

import taktlog

PERIOD_NS = 1_000_000
Columns = dict[str, np.ndarray]


def _phases(random, lengths, jitter):
    """Each record's phase, and how far that phase has got, from 0 to 1."""
    counts = [max(4, round(length * random.normal(1, jitter))) for length in lengths]
    progress = np.concatenate([np.linspace(0, 1, count) for count in counts])
    return np.repeat(np.arange(len(counts)), counts), progress


def press(random, number, fault):
    """Three phases. Faults: a harder blank, chatter, a short spike, a slow return."""
    phase, t = _phases(random, [60, 90, 65 if fault == 4 else 50], 0.025)
    strength = random.normal(1, 0.015) * (1.12 if fault == 1 else 1)
    force = (phase == 1) * 80 * strength * np.sin(np.pi * t) ** 2 + random.normal(0, 0.4, len(t))
    stroke = np.choose(phase, [100 * t, 100 + 8 * np.sin(np.pi * t), 100 - 100 * t])
    current = 3 + 0.05 * force + random.normal(0, 0.08, len(t))
    if fault == 2:
        force += (phase == 1) * 1.5 * np.sin(2.1 * np.arange(len(t)))
    if fault == 3:
        current[random.integers(5, 45)] += 1
    oil = 45 + 2 * np.sin(number / 70) + random.normal(0, 0.05, len(t))
    return {"phase": phase, "force": force, "stroke": stroke, "current": current, "oil": oil}


def filler(random, number, fault):
    """Two products, coarse sensors, a valve and a total. Faults: flow, pressure, a late valve."""
    large = random.random() < 0.4
    phase, t = _phases(random, [30, 140 if large else 80, 40], 0.02)
    valve = (phase == 1) & (t > (0.2 if fault == 3 else 0.03))
    rate = (14 if large else 10) * random.normal(1, 0.01) * (0.9 if fault == 1 else 1)
    flow = valve * rate * (1 - np.exp(-12 * t)) + random.normal(0, 0.1, len(t))
    pressure = 6 - 0.1 * flow + random.normal(0, 0.03, len(t)) - (fault == 2) * (phase == 2) * t / 3
    if fault == 4:
        flow += 0.3 * (phase == 2)
    return {
        "phase": phase,
        "valve": valve,
        "flow": flow.round(1),
        "pressure": pressure.round(1),
        "total": np.full(len(t), 5000.0 + number),
    }


def line(random, number, fault):
    """Forty axes, of which a fault touches one, in one phase."""
    phase, t = _phases(random, [50, 50], 0.01)
    axes = np.arange(40)[:, None]
    values = np.sin((2 + axes % 5) * (t + phase) + axes) * random.normal(1, 0.01, (40, 1))
    values += random.normal(0, 0.02, values.shape)
    if fault:
        shape = [0.12, 0.25 * (t - 0.5), random.normal(0, 0.07, len(t)), 0.4 * (t > 0.9)][fault - 1]
        values[random.integers(40)] += (phase == random.integers(2)) * shape
    return {"phase": phase} | {f"axis{at}": row for at, row in enumerate(values)}


def welder(random, number, fault):
    """No phases, and heavy tails. Faults: a weak arc, a dropout, a long weld, an unsteady arc."""
    phase, t = _phases(random, [200 if fault == 3 else 150], 0.04)
    level = (1 + 0.01 * random.standard_t(4)) * (0.85 if fault == 1 else 1)
    current = 200 * level * np.minimum(1, 10 * t) + 2 * random.standard_t(5, len(t))
    voltage = 24 / level + random.laplace(0, 0.5 if fault == 4 else 0.2, len(t))
    if fault == 2:
        current[(t > 0.5) & (t < 0.56)] *= 0.5
    return {"phase": phase, "current": current, "voltage": voltage}


def moulder(random, number, fault):
    """Harmless quirks: a valve that at times opens a cycle late, and a sensor that glitches.

    Faults: a short shot, a leaking valve, a pressure wave, slow cooling.
    """
    phase, t = _phases(random, [80, 60, 75 if fault == 4 else 60], 0.005)
    late = (random.random() < 0.06) / 80
    stroke = 120 * random.normal(1, 0.001) * (0.95 if fault == 1 else 1)
    screw = np.choose(phase, [stroke * np.maximum(t - late, 0), stroke, stroke * (1 - t)])
    hold = 600 * random.normal(1, 0.01) * (1 - (fault == 2) * 0.1 * t)
    pressure = np.choose(phase, [900 * t**2, hold, 50]) + random.normal(0, 3, len(t))
    if fault == 3:
        pressure += (phase == 1) * 25 * np.sin(20 * t)
    if random.random() < 0.03:
        pressure[random.integers(len(t))] = 0
    return {"phase": phase, "screw": screw + random.normal(0, 0.05, len(t)), "pressure": pressure}


def lathe(random, number, fault):
    """A tool that wears for 600 parts. Faults: a chipped edge, chatter, a hard spot, no coolant."""
    phase, t = _phases(random, [30, 120], 0.01)
    cut = 20 * (1 + 0.15 * (number % 600) / 600) * random.normal(1, 0.01)
    load = 4 + phase * cut * (1.35 if fault == 1 else 1) + random.normal(0, 0.3, len(t))
    load += phase * {2: np.sin(2.3 * np.arange(len(t))), 3: 5.0 * (abs(t - 0.5) < 0.05)}.get(
        fault, 0
    )
    coolant = (2 if fault == 4 else 3) + random.normal(0, 0.05, len(t))
    return {"phase": phase, "load": load, "coolant": coolant}


STEADY = (press, filler, line, welder)
MACHINES: dict[str, Callable[..., Columns]] = {
    machine.__name__: machine for machine in (*STEADY, moulder, lathe)
}


def record(machine, frames, bad_share, seed):
    """A batch whose variable `frame` counts the work cycles, and each one's fault (0 is none)."""
    random = np.random.default_rng(seed)
    faults = (random.random(frames) < bad_share) * random.integers(1, 5, frames)
    cycles = [machine(random, number, fault) for number, fault in enumerate(faults)]
    columns = {name: np.concatenate([cycle[name] for cycle in cycles]) for name in cycles[0]}
    columns["frame"] = np.repeat(np.arange(frames), [len(cycle["phase"]) for cycle in cycles])
    types = {
        name: {"b": "BOOL", "i": "LINT"}.get(c.dtype.kind, "LREAL") for name, c in columns.items()
    }
    time_ns = np.arange(len(columns["frame"])) * PERIOD_NS
    return taktlog.Batch.of(taktlog.Schema(types, PERIOD_NS), columns, time_ns=time_ns), faults


def lose(batch, share, length):
    """The batch without about `share` of its records, lost at random in runs of `length`."""
    starts = np.random.default_rng(0).random(len(batch)) < -np.log(1 - share) / length
    return batch.take(np.convolve(starts, np.ones(length))[: len(batch)] == 0)
