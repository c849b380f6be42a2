"""The source `bitbus` at work."""

import contextlib
from typing import TYPE_CHECKING, Any

import trio

import taktlog
from taktlog.hdlc import SDLC
from taktlog_plugins.bitbus import _routines as routines
from taktlog_plugins.bitbus._bus import Bus
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._live import serve_values
from taktlog_plugins.bitbus._master import Master
from taktlog_plugins.bitbus._messages import Command
from taktlog_plugins.bitbus._records import Place
from taktlog_plugins.bitbus._sampler import Sampler
from taktlog_plugins.bitbus._scanner import Scanner
from taktlog_plugins.bitbus._software import read_software
from taktlog_plugins.bitbus._traffic import Transfer, traffic_warnings

if TYPE_CHECKING:
    from taktlog_plugins.bitbus._plugin import Bitbus

_WAIT_SECONDS = 0.5
_DISARMED = "the source was restarted, so the program's outputs are off; `taktlog bitbus arm FILE`"


class Selection:
    """A source's cell, and which of its variables are inputs and outputs. Raises SettingError."""

    def __init__(self, settings: "Bitbus") -> None:
        self._settings = settings
        try:
            self._cell = cell = Cell.load(settings.cell)
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), "cell") from None
        self.outputs = self._match("write", settings.write)
        written = set(self.outputs)
        self.inputs = [p for p in self._match("read", settings.read) if p not in written]
        for position, message in enumerate(cell.messages):
            if cell.variables[message.sink] in written:
                raise taktlog.SettingError(
                    f"{message.sink} is the sink of the message at "
                    f"{cell.where('message', position)}; a variable has one writer",
                    "write",
                )

    def _match(self, key: str, patterns: tuple[str, ...]) -> list[Place]:
        variables = self._cell.variables
        try:
            names = taktlog.Schema(place.declared for place in variables.values()).match(patterns)
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), key) from None
        return [variables[name] for name in names]

    def _sampler(self) -> Sampler:
        settings = self._settings
        period_ns = max(settings.poll_period_ns, settings.scan_period_ns)
        return Sampler(self.inputs, period_ns, settings.scan_period_ns)

    def check(self) -> list[str]:
        """Refuse bad software, and return the warnings."""
        if self._settings.start == "download":
            for node in self._cell.nodes.values():
                read_software(self._cell, node)
        return traffic_warnings(self._cell, self._settings.scan_period_ns, self._sampler().bit_rate)

    async def run(self, port: taktlog.Port) -> None:
        settings, sampler = self._settings, self._sampler()
        outputs = _Outputs(port, self.outputs, settings.stale_after_ns)

        async def after_scan(bus: Bus) -> None:
            await outputs.write(bus)
            if await sampler.sample(bus):
                port.publish(sampler.values)
            else:
                port.alive()

        def live_values() -> dict[str, Any]:
            return sampler.values | port.outputs()

        async with contextlib.AsyncExitStack() as stack, trio.open_nursery() as nursery:
            master = Master(
                await self._open(stack, port),
                timeout_ns=settings.timeout_ns,
                retries=settings.retries,
                reply_timeout_ns=settings.reply_timeout_ns,
                bit_rate=self._cell.bit_rate,
                reporter=port,
                eager=True,
            )
            nursery.start_soon(serve_values, settings.cell, live_values, port.alarms)
            # A restart of this process is no reason to restart the machine.
            if settings.start != "attach" and not outputs.restarted:
                await self._start(master, port)
            await Scanner(master, self._cell, settings.scan_period_ns).run(after_scan)

    async def _open(self, stack: contextlib.AsyncExitStack, port: taktlog.Port) -> taktlog.Link:
        """Wait for an adapter that comes late: after a restart, `start` would be passed over."""
        while True:
            try:
                link = await stack.enter_async_context(self._settings.transport.connect(SDLC, port))
            except OSError as error:
                place = f"{error.filename}: " if error.filename else ""
                port.report(state="offline")
                port.alarm("transport", f"the transport failed: {place}{error.strerror or error}")
                await trio.sleep(_WAIT_SECONDS)
            else:
                port.alarm("transport", None)
                return link

    async def _start(self, master: Master, port: taktlog.Port) -> None:
        port.report(state="starting")
        nodes = self._cell.nodes.values()
        while missing := [node.name for node in nodes if not await master.probe(node.address)]:
            port.alarm("start", f"the cell starts once these answer: {', '.join(missing)}")
            await trio.sleep(_WAIT_SECONDS)
        port.alarm("start", None)
        try:
            if self._settings.start == "download":
                await routines.kill(master, self._cell)
                await routines.download(master, self._cell)
            await routines.start(master, self._cell)
        except taktlog.TaktlogError as error:
            port.alarm("start", f"the cell did not start: {'; '.join(str(error).splitlines())}")


class _Outputs:
    """Writes each of the program's outputs when it changes, and again when its node returns."""

    def __init__(self, port: taktlog.Port, places: list[Place], hung_after_ns: int) -> None:
        self.restarted = not port.armed
        self._port = port
        self._hung_after_ns = max(hung_after_ns, 3 * (port.period_ns or 0))
        self._places = {p.name: (p, Transfer.of(Command.WRITE_MEMORY, p)) for p in places}
        self._written: dict[str, tuple[bytes, float | None]] = {}
        self._unfit: dict[str, Any] = {}
        port.on_request = self._arm
        if places and self.restarted:
            port.alarm("outputs", _DISARMED)

    async def _arm(self, request: dict[str, Any]) -> dict[str, Any]:
        if request != {"command": "arm"}:
            raise taktlog.InputError('the only request is {"command": "arm"}')
        was_armed, self._port.armed = self._port.armed, True
        self._port.alarm("outputs", None)
        return {"was_armed": was_armed}

    async def write(self, bus: Bus) -> None:
        if not self._places:
            return
        hung = (self._port.control_age_ns() or 0) > self._hung_after_ns
        self._port.alarm(
            "control", "the control task hangs; no output is written" if hung else None
        )
        for name, value in {} if hung else self._port.outputs().items():
            place, transfer = self._places[name]
            if (data := self._encode(place, value)) is None:
                continue
            state = data, bus.presence.joined_at.get(place.node.address)
            if self._written.get(name) != state:
                self._written.pop(name, None)
                if await bus.write(transfer, data):
                    self._written[name] = state

    def _encode(self, place: Place, value: Any) -> bytes | None:
        try:
            data = place.encode(value)
        except taktlog.InputError as error:
            if self._unfit.get(place.name) != value:
                self._unfit[place.name] = value
                self._port.count("bad_values")
                self._port.alarm(f"output {place.name}", str(error))
            return None
        if self._unfit.pop(place.name, None) is not None:
            self._port.alarm(f"output {place.name}", None)
        return data
