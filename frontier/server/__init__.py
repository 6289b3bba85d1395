"""The server: gRPC services on an event loop, and one thread that joins scheduler and store.

A service checks a request's token and shape, then hands a function to the `keeper`. The keeper runs
all that are waiting against the `ledger`, commits once, and only then answers and sends orders.
"""
