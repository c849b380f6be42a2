import attrs

import taktlog


@attrs.frozen(kw_only=True)
class Sd(taktlog.Storage):
    """Keeps a series on any disk, synced every `flush_interval`.

    Nothing is deleted without `max_size` or `max_age`. Writing pauses, with an alarm, while less
    than `min_free` is free.
    """


@taktlog.hookimpl
def taktlog_storages() -> dict[str, type]:
    return {"sd": Sd}
