"""Frames over gRPC and mutual TLS, shared by nodes and the relay. The only part of this package with I/O."""

import os

# gRPC otherwise prints a line for every refused handshake, ahead of our own explanation.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
