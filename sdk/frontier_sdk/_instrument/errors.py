"""Why a module gets no transparent checkpoints."""


class CannotInstrument(ValueError):
    """The message gives the reason and, where there is one, the mend."""
