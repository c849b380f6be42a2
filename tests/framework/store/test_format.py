"""Stores of every released version keep opening, and docs/format.md is true of what is written."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np

import taktlog
from tests.framework.store import plain_reader
from tests.framework.store.helpers import findings, records, write

VERSION_1 = Path(__file__).with_name("version_1")  # never write this folder again


def digest(all_records):
    return hashlib.sha256(json.dumps(list(all_records), sort_keys=True).encode()).hexdigest()


def test_version_1_opens_whole():
    series = taktlog.open(VERSION_1)["raw"]
    expected = "1b94a1599a7b7cae1646bd874bb031b3eec83fbbf934221a43fac45c4108b547"
    assert digest(series.read().records()) == expected
    assert digest(plain_reader.read_series(series.folder)) == expected
    info = series.info()
    assert (info["records"], info["dropped_records"], info["missed_cycles"]) == (155, 2, 1)
    assert info["variables"][0] == {"name": "decimal", "type": "LREAL", "unit": "mm"}
    assert (series.read().restored, findings(series).damage) == ({"smooth"}, [])


def test_recording_goes_on_in_a_store_of_version_1(tmp_path):
    shutil.copytree(VERSION_1, tmp_path / "store")
    series = write(tmp_path / "store", records(157, 3), name="raw")
    assert (len(series.read()), findings(series).damage) == (158, [])


def test_the_documented_format_is_the_one_written(tmp_path):
    old = taktlog.open(VERSION_1)["raw"].read()
    series = write(tmp_path, old.take(np.arange(150)), records(200, 5000))
    ours = [record for batch in series.batches() for record in batch.records()]
    assert digest(plain_reader.read_series(series.folder)) == digest(ours)
