"""Confinement: the only place where a task's code runs."""
