"""The provider: an engine that runs a grid's tasks, confined, on a volunteer's machine."""
