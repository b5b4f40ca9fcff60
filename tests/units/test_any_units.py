"""A quick slice of the property that judge.py checks at length."""

import pytest
from judge import FAMILIES, solve_sequence


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", FAMILIES)
def test_verdicts_and_answers_hold_in_any_units_and_about_any_origin(name, seed):
    outcomes = list(solve_sequence(FAMILIES[name], seed))
    assert [outcome for outcome in outcomes if outcome.grade in ("wrong", "no verdict")] == []
    assert any(outcome.grade == "right" for outcome in outcomes)
