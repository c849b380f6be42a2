import shutil
from pathlib import Path
from typing import ClassVar

import attrs

import taktlog


@attrs.frozen(kw_only=True)
class Ram(taktlog.Storage):
    """Keeps the newest `max_size` of a series in shared memory.

    It lasts while the deployment runs. Other processes read it through the store at `path`.
    """

    path: Path = Path("store")
    max_size_bytes: int = 64_000_000
    min_free_bytes: int = 1_000_000
    volatile: ClassVar[bool] = True

    def check(self, outline: taktlog.Outline) -> None:
        if self.max_size_bytes > (free_bytes := shutil.disk_usage("/dev/shm").free):
            raise taktlog.SettingError(
                f"/dev/shm has {taktlog.format_size(free_bytes)} free; lower the size, or enlarge "
                "it (in Docker: --shm-size)",
                "max_size",
            )


@taktlog.hookimpl
def taktlog_storages() -> dict[str, type]:
    return {"ram": Ram}
