"""Pure decisions: events and the time go in, changes and commands come out.

`core.Scheduler` takes the events. The state is in `model`, `pool` and `queue`, gathered in `grid`;
`lifecycle` holds every transition of a task, and `dispatch` matches work to providers.
"""
