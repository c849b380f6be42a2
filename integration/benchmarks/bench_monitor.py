"""The monitor: accuracy on real and synthetic machines, and the delay of a live verdict."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np
import trio

import taktlog
from integration.benchmarks import machines
from integration.benchmarks.harness import report
from taktlog.tables import Table
from taktlog_plugins.monitor._frames import cut
from taktlog_plugins.monitor._labels import read_labels
from taktlog_plugins.monitor._measures import measure, signals_of
from taktlog_plugins.monitor._recipe import Recipe
from taktlog_plugins.monitor._training import train
from tests.support import data_folder

SCREW_PERIOD_NS = 1_200_000
PROGRAM = """
import numpy as np
import taktlog

NAMES = [f"v{number}" for number in range(128)]
ROWS = (np.random.default_rng(0).normal(size=(997, 128))).tolist()
count = 0


@taktlog.declares({"part": "DINT", "phase": "USINT"} | dict.fromkeys(NAMES, "LREAL"))
def step(image):
    global count
    image["part"], image["phase"] = count // 500, count % 500 // 125
    for name, value in zip(NAMES, ROWS[count % 997]):
        image[name] = value
    count += 1
"""


class Frames(NamedTuple):
    measures: list
    recipe: Recipe


class Accuracy(NamedTuple):
    f1: float
    false_alarms: float
    auc: float
    found: str

    def __str__(self):
        return (
            f"macro F1 {self.f1:.4f}, {self.false_alarms:.2%} false alarms; "
            f"complete cycles: AUC {self.auc:.4f}, {self.found} faults found"
        )


def measured(batch, frame, subframe):
    recipe = Recipe(frame=frame, marks="counter", subframe=subframe)
    signals = signals_of(batch.schema, recipe.signals(batch.schema))
    frames = [measure(found, signals, subframe, None) for found in cut([batch], recipe)]
    return Frames(frames, recipe)


def screw_frames(data):
    batch = Table(data / "screw_driving" / "runs.csv.gz").read()
    frames = measured(attrs.evolve(batch, time_ns=batch.index * SCREW_PERIOD_NS), "run", "step")
    labels = read_labels(data / "screw_driving" / "labels.csv", None)
    return frames, np.array([labels[frame.span.name] for frame in frames.measures])


def accuracy(frames, labels, split, labelled, method="knn"):
    """Train on the frames before `split`, and judge the others."""
    recipe = attrs.evolve(frames.recipe, method=method)
    given = labels[:split].tolist() if labelled else [None] * split
    model = train(frames.measures[:split], given, None, recipe).model
    later, bad = frames.measures[split:], labels[split:]
    scores = model.detector.compare(*map(np.array, zip(*map(model.row, later), strict=True)))[0]
    alarms = scores > model.threshold
    f1 = np.mean(
        [2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in ((alarms, bad), (~alarms, ~bad))]
    )
    whole = np.array([len(frame.phases) == len(model.space.phases) for frame in later])
    auc = (scores[whole & bad][:, None] > scores[whole & ~bad]).mean()
    return Accuracy(
        f1, alarms[~bad].mean(), auc, f"{alarms[whole & bad].sum()} of {(whole & bad).sum()}"
    )


def screw_driving():
    frames, labels = screw_frames(data_folder())
    for split in (100, 300, 500, 750, 1250, 1750):
        work = f"screw driving, trained on the first {split} of {len(labels)}"
        got = accuracy(frames, labels, split, True)
        met = got.f1 >= 0.985 and got.false_alarms < 0.005 and got.auc >= 0.99
        report(f"{work}, labels", str(got), "F1 0.985, under 0.5%, AUC 0.99", met)
        got = accuracy(frames, labels, split, False)
        report(
            f"{work}, no labels",
            str(got),
            "F1 over 0.907, AUC 0.97",
            got.f1 > 0.907 and got.auc >= 0.97,
        )
    for method in ("lof", "forest"):
        for labelled in (True, False):
            work = f"screw driving, first 1250, {'labels' if labelled else 'no labels'}, {method}"
            report(work, str(accuracy(frames, labels, 1250, labelled, method)))


def synthetic_machines():
    for name, machine in machines.MACHINES.items():
        batch, faults = machines.record(machine, 1200, 0.06, seed=99)
        frames = measured(batch, "frame", "phase")
        for method, labelled in (("knn", True), ("knn", False), ("lof", False), ("forest", False)):
            work = f"synthetic {name}, first 400, {'labels' if labelled else 'no labels'}, {method}"
            report(work, str(accuracy(frames, faults > 0, 400, labelled, method)))


def lost_records():
    for machine in machines.STEADY:
        taught = measured(machines.record(machine, 300, 0, seed=97)[0], "frame", "phase")
        model = train(taught.measures, [False] * 300, None, taught.recipe).model
        batch, faults = machines.record(machine, 400, 0.2, seed=98)
        for share, length in ((0, 1), (0.05, 1), (0.3, 1), (0.1, 30), (0.4, 30)):
            frames = measured(machines.lose(batch, share, length), "frame", "phase").measures
            alarms = np.array([model.judge(frame).abnormal for frame in frames])
            bad = faults[[frame.span.name for frame in frames]] > 0
            report(
                f"synthetic {machine.__name__}, {share:.0%} of records lost in runs of {length}",
                f"{alarms[~bad].mean():.2%} false alarms, {alarms[bad].mean():.0%} of faults found",
            )


async def live_delays(folder):
    """From each frame's last record to when a reader sees its verdict, in ms; and the status."""
    (folder / "program.py").write_text(PROGRAM)
    learn = {"frames": 10, "frame": "part", "subframe": "phase"}
    deployment = taktlog.Deployment(
        plugins=["sd", "monitor"],
        cycle={"period": "1ms", "program": "program.py:step"},
        series=[{"name": "raw", "storage": {"type": "sd", "path": "store"}}],
        services=[{"type": "monitor", "model": "model", "learn": learn}],
        folder=folder,
    )
    delays, seen, store = [], 0, taktlog.Store(folder / "store")
    async with deployment.start() as run:
        while len(delays) < 40:
            await trio.sleep(0.002)
            series = store.get("monitor.verdicts")
            if series and (visible := series.marks().visible) > seen:
                now_ns = time.time_ns()
                batch = series.read(["score"], first_index=seen, end_index=visible)
                delays += ((now_ns - batch.time_ns[batch.index > 13]) / 1e6).tolist()
                seen = visible
        run.stop()
        await run.wait()
    return delays, store["raw"].info()["dropped_records"]


def main():
    if data_folder().is_dir():
        screw_driving()
    else:
        report("screw driving", "skipped: set TAKTLOG_DATA to the real recordings")
    synthetic_machines()
    lost_records()
    with tempfile.TemporaryDirectory() as folder:
        delays, dropped = trio.run(live_delays, Path(folder))
    report(
        "a verdict after its frame's end, 128 LREAL at 1 ms, 4 phases",
        f"median {np.median(delays):.0f} ms, worst {max(delays):.0f} ms, {dropped} dropped",
        "250 ms, none dropped",
        max(delays) <= 250 and not dropped,
    )


if __name__ == "__main__":
    main()
