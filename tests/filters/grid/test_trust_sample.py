"""One problem from each standard family of the trust benchmark."""

import pytest

from benchmarks.trust import SUITES, examine, problem_ids


@pytest.mark.parametrize("name", problem_ids(len(SUITES["standard"])))
def test_the_tolerance_is_met(name):
    outcome = examine(name)
    assert outcome.met, str(outcome)
