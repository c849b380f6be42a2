"""The OPC UA server from one start to the next. Runs on asyncio."""

import asyncio
import contextlib
import copy
import functools
import hmac
import os
import socket
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, cast

import asyncua
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, NodeData, NodeManagementService
from asyncua.server.internal_server import InternalServer
from asyncua.server.standard_address_space.standard_address_space import fill_address_space
from asyncua.server.user_managers import UserManager

import taktlog
from taktlog_emulators.sinumerik._catalogue import BROWSABLE, CATALOGUE
from taktlog_emulators.sinumerik._control import Control
from taktlog_emulators.sinumerik._sampling import SampledItems, Subscription
from taktlog_emulators.sinumerik._session import Session
from taktlog_plugins.opc._certificates import Identity

_NAMESPACE = "SinumerikVarProvider"
_STATED_LIMITS = ("MaxNodesPerRead", "MaxMonitoredItemsPerCall")


@functools.cache
def _standard_nodes() -> list[NodeData]:
    """They take seconds to build, and a restart only copies them."""
    space = AddressSpace()
    fill_address_space(NodeManagementService(space))  # type: ignore[no-untyped-call]
    return [space[node] for node in space.keys()]  # noqa: SIM118 (it is no dict)


def _own_copy(node: NodeData) -> NodeData:
    """A server changes references, and variables' values."""
    twin = NodeData(node.nodeid)
    twin.references, twin.attributes = list(node.references), dict(node.attributes)
    if value := node.attributes.get(ua.AttributeIds.Value):
        twin.attributes[ua.AttributeIds.Value] = copy.copy(value)
    return twin


class _Users(UserManager):
    """Anyone may connect, but only the user gets a name, and with it the right to read."""

    def __init__(self, login: tuple[str, str] | None) -> None:
        self._login = login

    def get_user(
        self,
        iserver: InternalServer,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        known = hmac.compare_digest(ascii((username, password)), ascii(self._login))
        return User(UserRole.User, username) if known or username is None else None


class Services(InternalServer):
    def __init__(self, control: Control) -> None:
        super().__init__(_Users(control.login))
        self.control, self.namespace = control, 0
        self.sessions: set[Session] = set()
        self.disabled_clock = True  # stopping would wait for it

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        for node in _standard_nodes():
            self.aspace[node.nodeid] = _own_copy(node)

    def create_session(self, name: str, user: Any = None, external: bool = False) -> Session:
        return Session(self, name)

    def sampled(self) -> list[SampledItems]:
        subscriptions = self.subscription_service.subscriptions.values()
        return [cast(Subscription, subscription).sampled for subscription in subscriptions]

    def free_samples(self) -> float:
        taken = sum(items.samples_per_second for items in self.sampled())
        return self.control.limits.samples_per_second - taken

    def cut(self) -> None:
        for transport in list(self.asyncio_transports):
            transport.abort()

    async def end_sessions(self) -> None:
        for session in list(self.sessions):
            await session.close_session()


class Server(asyncua.Server):
    """Without an `identity` it offers no encryption, not even for a password."""

    def __init__(self, control: Control, identity: Identity | None) -> None:
        self.services, self._identity = Services(control), identity
        super().__init__(self.services)
        self.name = self.manufacturer_name = "taktlog SINUMERIK emulator"
        self.product_uri = "urn:taktlog:sinumerik"
        self.application_type = ua.ApplicationType.Server

    async def listen(self, host: str, port: int, other_namespaces: int) -> None:
        """Each of the other namespaces raises the items' index by one."""
        await self.init()
        await self._secure()
        for number in range(other_namespaces):
            await self.register_namespace(f"urn:taktlog:other:{number}")
        self.services.namespace = await self.register_namespace(_NAMESPACE)
        await self._add_nodes()
        self.set_endpoint(url_of(host, port))
        try:
            await self.start()
        except OSError as error:
            raise _cannot_listen(host, port, error) from None

    async def _secure(self) -> None:
        policies = [ua.SecurityPolicyType.NoSecurity]
        if identity := self._identity:
            await self.load_certificate(identity.certificate)
            await self.load_private_key(identity.key)
            policies.append(ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt)
        await self.set_application_uri(identity.application_uri if identity else self.product_uri)
        self.set_security_policy(policies)
        self.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])

    async def _add_nodes(self) -> None:
        operations = ua.Variant(self.services.control.limits.operations, ua.VariantType.UInt32)
        for name in _STATED_LIMITS:
            node = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{name}")
            await self.get_node(node).write_value(operations)
        self.set_attribute_value_callback(
            self.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime).nodeid,
            lambda *_: ua.DataValue(ua.Variant(datetime.now(UTC))),
        )
        folders = {"": await self.nodes.objects.add_folder(*self._names("Sinumerik"))}
        for path in BROWSABLE:
            block = path.rpartition("/")[0]
            for folder in (block.rpartition("/")[0], block):
                if folder not in folders:
                    parent = folders[folder.rpartition("/")[0]]
                    folders[folder] = await parent.add_folder(*self._names(folder))
            entry = CATALOGUE[path]
            value = ua.Variant(entry.value(self.services.control.mill, 0), entry.type)
            await folders[block].add_variable(*self._names(path), value)

    def _names(self, path: str) -> tuple[ua.NodeId, ua.QualifiedName]:
        namespace = ua.Int16(self.services.namespace)
        name = ua.QualifiedName(path.rpartition("/")[2], namespace)
        return ua.NodeId(ua.String(path), namespace), name

    async def power_off(self) -> None:
        """No client is told."""
        self.services.max_connections = 0
        # asyncio leaks a connection that it accepts in the turn in which its listener closes.
        assert self.bserver is not None
        for listener in cast(asyncio.Server, self.bserver._server).sockets:
            asyncio.get_running_loop().remove_reader(listener)
        await asyncio.sleep(0.01)
        self.services.cut()
        await self.services.end_sessions()
        await self.stop()
        await asyncio.sleep(0)  # the listener closes in the loop's next turn


def _cannot_listen(host: str, port: int, error: OSError) -> taktlog.TaktlogError:
    reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return taktlog.TaktlogError(f"cannot listen on {host}:{port}: {reason}")


@contextlib.contextmanager
def reserve_port(host: str, port: int) -> Iterator[int]:
    """Keeps the system from giving the port to another socket while the server restarts."""
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            holder.bind((host, port))
        except OSError as error:
            raise _cannot_listen(host, port, error) from None
        yield holder.getsockname()[1]


def url_of(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"
