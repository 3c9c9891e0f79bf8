"""The answering end of links: a gRPC server that only members can reach."""

import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from ring_protocol.envelopes import owner_of
from ring_protocol.errors import IdentityError, ProtocolError
from ring_protocol.identity import Consortium, Identity, check_address
from ring_protocol.limits import VERSION
from ring_protocol.transport.link import GREETING_SECONDS, OPTIONS, Ending, Handler, Link
from ring_protocol.wire.link_pb2 import Frame, Greeting
from ring_protocol.wire.link_pb2_grpc import add_PostServicer_to_server

_ENDPOINT = re.compile(r"[^/]+(/[0-9a-f]{32})?")
SERVER_OPTIONS = (
    *OPTIONS,
    ("grpc.so_reuseport", 0),  # Or a second node on the same port would silently take half the calls.
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    ("grpc.server_handshake_timeout_ms", int(GREETING_SECONDS * 1000)),
)


def bind(server: grpc.Server, identity: Identity, consortium: Consortium, address: str) -> str:
    """Listen for members alone, over mutual TLS. Gives the address, with the port chosen if it was 0."""
    credentials = grpc.ssl_server_credentials(
        [(identity.key_pem, identity.certificate)],
        root_certificates=b"".join(member.certificate for member in consortium.members),
        require_client_auth=True,
    )
    try:
        port = server.add_secure_port(check_address(address), credentials)
    except RuntimeError:
        raise ProtocolError(
            f"Cannot listen on {address}: the port is in use, or the address is not this machine's. "
            "Stop what uses it, or change `listen`."
        ) from None
    return f"{address.rpartition(':')[0]}:{port}"


class AnsweredLink(Link):
    def __init__(self, context: grpc.ServicerContext) -> None:
        super().__init__()
        self._context = context

    def _cancel(self) -> None:
        self._context.cancel()


class Listener:
    def __init__(
        self, identity: Identity, consortium: Consortium, address: str, handler: Handler, max_links: int
    ) -> None:
        self._consortium = consortium
        self._greeting = Greeting(version=VERSION, endpoint=identity.name, consortium=consortium.digest)
        self._handler = handler
        self._pool = ThreadPoolExecutor(max_links, thread_name_prefix="sumfit listener")
        self._server = grpc.server(self._pool, options=SERVER_OPTIONS, maximum_concurrent_rpcs=max_links)
        self._health = health.HealthServicer()
        self._health.set("sumfit.Post", health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        add_PostServicer_to_server(self, self._server)
        self.address = bind(self._server, identity, consortium, address)
        self._server.start()

    def stop(self) -> None:
        self._health.enter_graceful_shutdown()
        self._server.stop(grace=1).wait()
        self._pool.shutdown(wait=False)

    def Connect(self, frames: Iterator[Frame], context: grpc.ServicerContext) -> Iterator[Frame]:
        link = AnsweredLink(context)
        if not context.add_callback(link.close):
            return
        deadline = threading.Timer(GREETING_SECONDS, link.cut)
        deadline.daemon = True
        deadline.start()
        try:
            link.greeting = next(frames, Frame()).greeting
        except grpc.RpcError:
            return
        finally:
            deadline.cancel()
        self._check_caller(link.greeting.endpoint, context)
        if link.greeting.version != VERSION:
            self._handler.ended(link, Ending(f"it speaks protocol version {link.greeting.version}", retry=False))
            yield Frame(greeting=self._greeting)  # From which the caller can name both versions.
            return
        # Registered before the caller hears back, so that whoever it then tells can reach it.
        self._handler.opened(link)
        threading.Thread(target=self._read, args=(link, frames), name="sumfit link", daemon=True).start()
        yield Frame(greeting=self._greeting)
        yield from link.outgoing()

    def _check_caller(self, endpoint: str, context: grpc.ServicerContext) -> None:
        try:
            caller = self._consortium.holder_of(context.auth_context()["x509_pem_cert"][0]).name
        except (IdentityError, KeyError):
            context.abort(grpc.StatusCode.PERMISSION_DENIED, "this certificate is not in its consortium file")
        if not _ENDPOINT.fullmatch(endpoint) or owner_of(endpoint) != caller:
            context.abort(grpc.StatusCode.PERMISSION_DENIED, f"{caller} may not use another member's name")

    def _read(self, link: AnsweredLink, frames: Iterator[Frame]) -> None:
        try:
            for frame in frames:
                self._handler.received(link, frame)
        except grpc.RpcError:
            pass
        finally:
            link.close()
            name = owner_of(link.greeting.endpoint)
            self._handler.ended(link, Ending(f"the connection to {name} was lost. Check that it is running"))
            link.finished.set()
