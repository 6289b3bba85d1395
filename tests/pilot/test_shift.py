import pytest

from frontier_provider.shift import Reason, Shift


@pytest.mark.parametrize(
    ("now", "runs", "unoffered", "cut_off", "reason"),
    [
        (99, 0, 59, 0, None),
        (99, 1, 0, 59, None),
        (99, 1, 60, 0, Reason.NO_WORK),
        (99, 1, 0, 60, Reason.NO_SERVER),
        (100, 1, 59, 0, Reason.TIME_UP),
        (100, 0, 0.1, 0, Reason.TIME_UP),
        (100, 0, 5, 0, Reason.NO_WORK),
        (100, 0, 0, 5, Reason.NO_SERVER),
    ],
)
def test_why_a_shift_ends(now, runs, unoffered, cut_off, reason):
    shift = Shift(deadline=100, idle_seconds=60)
    shift.runs, shift.complaint = runs, "Cannot reach it." if cut_off else ""
    assert shift._judge(now, unoffered, cut_off) is reason
