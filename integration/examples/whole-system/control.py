"""Counts its cycles, and shows the count on the remote outputs."""

import taktlog


@taktlog.declares({"count": "UDINT"})
def step(image):
    image["count"] += 1
    image["io.0.do"] = image["count"]
