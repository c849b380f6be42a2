"""A plugin and control programs for tests of the running core."""

import os
import time

import attrs
import trio

import taktlog


@taktlog.declares({"n": "LINT", "text": "STRING[4]"})
def count(image):
    image["n"] += 1
    image["text"] = str(image["n"])


@taktlog.declares({"n": "LINT"})
def fail_at_50(image):
    image["n"] += 1
    return 1 / (image["n"] - 50)


@taktlog.declares({"seen": "LREAL", "valid": "BOOL"})
def echo(image):
    image["seen"], image["valid"] = image["probe.value"], image.valid("probe.value")
    image["probe.out"] = 7


@attrs.frozen(kw_only=True)
class Probe(taktlog.Source):
    """Does as each request says."""

    def inputs(self):
        return [taktlog.Variable("value", fallback=-1.0), taktlog.Variable("note", "STRING")]

    def outputs(self):
        return [taktlog.Variable("out", "INT")]

    async def run(self, port):
        async def answer(request):
            if "types" in request:
                port.declare([taktlog.Variable(*pair) for pair in request["types"].items()])
            if "publish" in request:
                port.publish(request["publish"])
            port.armed |= request.get("arm", False)
            return {"outputs": port.outputs(), "age_ns": port.control_age_ns()}

        port.on_request = answer
        await trio.sleep_forever()


@attrs.frozen
class Stuck(taktlog.Exporter):
    """Blocks its whole process."""

    async def run(self, feed):
        feed.context.report(stuck=os.getpid())
        await trio.sleep(0.3)
        time.sleep(3600)


@taktlog.hookimpl
def taktlog_sources():
    return {"probe": Probe}


@taktlog.hookimpl
def taktlog_exporters():
    return {"stuck": Stuck}
