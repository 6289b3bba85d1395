"""The exceptions by which a task ends, and those by which the runtime refuses its input."""


class TaskStoppedException(Exception):
    """Raise from `run()` to obey a stop. The task restarts from its last checkpoint."""


class Postpone(Exception):
    """Raise from `run()` to be queued again, from the last checkpoint, after a short wait."""


class RecoverableError(Exception):
    """Raise from `run()` for a fault that another try may not meet. Counts to `max_retries`."""


class BadValue(ValueError):
    """A value that cannot be encoded, or bytes that are not an encoded value."""


class UnsupportedType(BadValue, TypeError):
    """A value of a type that has no encoding."""


class SetterError(ValueError):
    """A task class that cannot start from the parameters given."""
