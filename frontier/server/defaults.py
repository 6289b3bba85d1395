"""Apart from `app`, so that the command line can show them without loading a server."""

from frontier.wire.invite import Address

DEFAULT_ADDRESS = Address("127.0.0.1", 7420)
DEFAULT_LEASE_SECONDS = 30.0
DEFAULT_QUOTA_GB = 500.0
