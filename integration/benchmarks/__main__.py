"""Runs the benchmarks, each in its own process: `python -m integration.benchmarks [NAME...]`."""

import subprocess
import sys
from pathlib import Path

known = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(known)}")
failed = []
for name in sys.argv[1:] or known:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"{__package__}.bench_{name}"]).returncode:
        failed.append(name)
sys.exit(f"did not finish: {', '.join(failed)}" if failed else 0)
