"""The one error of packing."""


class CannotShip(ValueError):
    """The task's code cannot travel as source. The message gives the cause and the mend."""
