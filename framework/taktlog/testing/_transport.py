"""The conformance suite for transports."""

import random
from collections.abc import Callable

import trio

from taktlog._runtime.signals import unwrapped
from taktlog._transport import Link, Transport
from taktlog.hdlc import SDLC, Framing
from taktlog.testing._rules import TIMEOUT_SECONDS, check_settings, require
from taktlog.testing._waiting import wait_until


def _frames(framing: Framing) -> list[bytes]:
    """Flags, escapes and runs of ones in the body must not end a frame."""
    chance = random.Random(0)
    bodies = [b"\x00\x00", b"\x7e" * 8, b"\x7d\x5e\x7d", b"\xff" * 16, bytes(range(250))]
    return [framing.wrap(body) for body in (*bodies, *map(chance.randbytes, range(2, 40, 5)))]


async def _expect(link: Link, frame: bytes, rule: str) -> None:
    got = None
    with trio.move_on_after(TIMEOUT_SECONDS):
        got = await link.receive()
    require(got == frame, f"{rule}: sent {frame.hex()}, got {got.hex() if got else 'nothing'}")


async def _check_direction(sender: Link, receiver: Link, frames: list[bytes]) -> None:
    require(receiver.poll() is None, "`poll` must give None when nothing has arrived")
    for frame in frames:
        await sender.send(frame)
        await _expect(receiver, frame, "a frame must arrive as it was sent")
    for frame in frames[:4]:
        await sender.send(frame)
    for frame in frames[:4]:
        await _expect(receiver, frame, "frames must arrive one by one, in order")
    await sender.send(frames[0])
    polled = await wait_until(receiver.poll, TIMEOUT_SECONDS)
    require(polled == frames[0], "`poll` must give a frame that has arrived")
    await sender.send(frames[1])
    with trio.CancelScope() as scope:
        scope.cancel()
        await receiver.receive()
    require(scope.cancelled_caught, "`receive` must notice that it is cancelled")
    await _expect(receiver, frames[1], "a cancelled `receive` must lose no frame")
    with trio.move_on_after(0.02) as scope:
        await receiver.receive()
    require(scope.cancelled_caught, "`receive` must wait while nothing is sent")
    require(sender.poll() is None, "a link must not receive its own frames")


async def _check_exchange(master: Link, device: Link, frames: list[bytes]) -> None:
    rule = "one task must be able to send while another receives"
    async with trio.open_nursery() as nursery:
        nursery.start_soon(_expect, master, frames[1], rule)
        await trio.sleep(0.01)
        await master.send(frames[0])
        await _expect(device, frames[0], rule)
        await device.send(frames[1])


async def check_transport(
    device: Transport, master: Transport | Callable[[Link], Transport], framing: Framing = SDLC
) -> None:
    """Trade frames between the two ends of a line that loses none.

    `master` may be a function of the device's open link, for an address that only it knows.
    """
    check_settings(device, Transport)
    frames = _frames(framing)
    with unwrapped():
        async with device.listen(framing) as device_link:
            require(isinstance(device_link.address, str), "a link's `address` must be text")
            chosen = master if isinstance(master, Transport) else master(device_link)
            for _ in range(2):  # a master that restarts must get through again
                async with chosen.connect(framing) as master_link:
                    await _check_direction(master_link, device_link, frames)
                    await _check_direction(device_link, master_link, frames)
                    await _check_exchange(master_link, device_link, frames)
