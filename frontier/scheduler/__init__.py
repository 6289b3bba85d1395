"""Pure decisions: events and the time go in, changes and commands come out.

`core.Scheduler` takes the events. The state is in `model`, `pool` and `queue`, gathered in `grid`.
The rest are functions on that state, each module using only those listed before it:

    independence   which owners a replica may go to
    waiting        the lane in which a replica waits
    memory         how much to try next, after running out
    releases       telling providers which hosts are of no more use
    attempts       putting replicas on providers, and taking them off
    tasks          opening and finishing tasks; what holds a job back
    reputation     standing, quarantine and credit
    voting         when a task's replicas amount to an answer
    endings        what follows each report, and each way that an attempt can end
    membership     providers joining, leaving and being set aside
    pace           timeouts, deadlines and stragglers
    stalls         tasks that nobody is left to run
    dispatch       matching queued work to providers
"""
