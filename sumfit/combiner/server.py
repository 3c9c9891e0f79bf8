"""The combiner's gRPC face, which only members of its consortium can reach."""

from concurrent.futures import ThreadPoolExecutor

import grpc

from ring_protocol.errors import IdentityError
from ring_protocol.identity import Consortium, Identity
from ring_protocol.transport.listening import SERVER_OPTIONS, bind
from ring_protocol.wire.combiner_pb2 import Hello, Parcel, Receipt, Terms
from ring_protocol.wire.combiner_pb2_grpc import add_CombinerServicer_to_server
from sumfit.combiner.centre import Centre
from sumfit.combiner.parcels import VERSION, largest_parcel

MAX_WAITING = 64
"""Parcels in hand at once, which bounds the memory. Further hosts are told to wait."""


class Server:
    def __init__(self, identity: Identity, consortium: Consortium, address: str, centre: Centre) -> None:
        self._consortium, self._centre = consortium, centre
        self._stopped = False
        self._pool = ThreadPoolExecutor(MAX_WAITING, thread_name_prefix="sumfit combiner")
        options = dict(SERVER_OPTIONS) | {"grpc.max_receive_message_length": largest_parcel(centre.length)}
        self._server = grpc.server(self._pool, options=list(options.items()), maximum_concurrent_rpcs=MAX_WAITING)
        add_CombinerServicer_to_server(self, self._server)
        self.address = bind(self._server, identity, consortium, address)
        self._server.start()

    def stop(self) -> None:
        self._stopped = True
        self._server.stop(grace=2).wait()
        self._pool.shutdown(wait=False)

    def Join(self, hello: Hello, context: grpc.ServicerContext) -> Terms:
        host = self._caller(context)
        if hello.version != VERSION:
            context.abort(
                grpc.StatusCode.FAILED_PRECONDITION,
                f"it speaks combiner protocol {VERSION}, and {host} speaks {hello.version}. Upgrade the older sumfit",
            )
        return self._centre.terms

    def Push(self, parcel: Parcel, context: grpc.ServicerContext) -> Receipt:
        host = self._caller(context)
        try:
            receipt = self._centre.deliver(host, parcel)
            # A caller that gives up still holds its place, or its retries could pile up without bound.
            while not self._stopped:
                try:
                    receipt.result(timeout=0.5)
                except TimeoutError:
                    continue
                return Receipt()
        except ValueError as refusal:
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, str(refusal))
        context.abort(grpc.StatusCode.UNAVAILABLE, "it is shutting down")
        raise AssertionError("abort raises")

    def _caller(self, context: grpc.ServicerContext) -> str:
        try:
            return self._consortium.holder_of(context.auth_context()["x509_pem_cert"][0]).name
        except (IdentityError, KeyError):
            context.abort(grpc.StatusCode.PERMISSION_DENIED, "this certificate is not in its consortium file")
            raise
