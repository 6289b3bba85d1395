"""What server, providers and clients share to talk: stubs, TLS, invites and transfers."""

import os

# Left alone, gRPC prints a line on stderr for every connection that closes.
os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
