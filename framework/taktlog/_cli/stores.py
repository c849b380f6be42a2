"""`taktlog info` and `taktlog verify`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import taktlog

StorePath = Annotated[Path, typer.Argument(help="The store's folder.")]


def info(
    store: StorePath,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List a store's series, their counts and their variables."""
    described = taktlog.open(store).info()
    if as_json:
        print(json.dumps(described, indent=2))
    else:
        print("\n\n".join(map(_describe, described["series"])))


def _describe(series: dict[str, Any]) -> str:
    from taktlog.terminal import printable

    state = (", in RAM" if series["volatile"] else "") + (", recording" if series["live"] else "")
    rows = {
        "records": f"{series['records']:,}",
        "missed cycles": f"{series['missed_cycles']:,}",
        "dropped records": f"{series['dropped_records']:,}",
        "damaged records": series["damaged_records"] and f"{series['damaged_records']:,}",
        "size": taktlog.format_size(series["bytes"]),
    }
    if series["period_ns"]:
        rows["interval"] = taktlog.format_duration(series["period_ns"] * series["every"])
    if series["records"]:
        rows["from"] = taktlog.format_time(series["start_ns"])
        rows["to"] = taktlog.format_time(series["end_ns"])
    rows["variables"] = str(len(series["variables"]))
    lines = [f"{series['name']} ({series['uuid']}{state})"]
    lines += [f"  {label:16} {text}" for label, text in rows.items() if text]
    width = min(60, max((len(variable["name"]) for variable in series["variables"]), default=0))
    for variable in series["variables"]:
        notes = [variable["type"], variable.get("unit")]
        if "tolerance" in variable:
            notes.append(f"restored by SDT-LSM to within {variable['tolerance']:g}")
        lines.append(f"    {variable['name']:{width}}  {', '.join(filter(None, notes))}")
    return "\n".join(map(printable, lines))


def verify(
    store: StorePath,
    repair: Annotated[
        bool, typer.Option("--repair", help="Set damaged bytes aside. Deletes nothing.")
    ] = False,
) -> None:
    """Check every block of a store. Exits with 1 if there is damage."""
    from taktlog._store import folders
    from taktlog._store import verify as checks
    from taktlog._units import counted
    from taktlog.terminal import progress

    damaged = False
    for name, series in taktlog.open(store).items():
        folder = series.folder
        identity = folders.read_identity(folder)
        assert identity is not None
        with progress(f"verifying {name}", series.info()["bytes"]) as advance:
            findings = checks.verify(folder, identity, repair and not series.volatile, advance)
        verdict = "DAMAGED" if findings.damage else "intact"
        good = f"{counted(findings.records, 'record')} in {counted(findings.blocks, 'good block')}"
        print(f"{name}: {verdict}; {good}")
        for damage in findings.damage:
            print(f"  {damage}")
        if findings.torn_bytes:
            print(f"  {findings.torn_bytes:,} bytes were being written at a cut; that is no damage")
        if findings.damage and repair:
            print(f"  repaired; the damaged bytes are in {folder / checks.ASIDE}")
        damaged |= bool(findings.damage)
    if damaged and not repair:
        raise taktlog.TaktlogError(f"{store} has damage; `--repair` sets it aside")
