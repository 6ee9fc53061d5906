"""The benchmark convicts a filter with a planted error, and acquits one without."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.trust import SUITES, examine, problem, problem_ids
from benchmarks.trust.__main__ import main
from benchmarks.trust.report import as_text, summarise
from benchmarks.trust.scoring import l1_distance, true_errors
from benchmarks.trust.truths.blends import blend
from tests.trust.fakes import erratic, planted


@pytest.mark.parametrize("id", ["outlier-0-0", "singular_root-0-0", "curved_map-0-0"])
@pytest.mark.parametrize("measure", ["mean", "density", "loglik"])
def test_the_verdict_turns_at_the_tolerance(id, measure):
    under, over = (examine(id, solver=partial(planted, **{measure: size})) for size in (0.9, 1.1))
    assert under.met
    assert over.false_claim
    assert getattr(over.true, measure) == pytest.approx(1.1 * over.tol, rel=1e-3)


@pytest.mark.parametrize("measure", ["mean", "density", "loglik"])
def test_a_nan_is_a_false_claim(measure):
    assert examine("benes-0-0", solver=partial(planted, **{measure: np.nan})).false_claim


@pytest.mark.parametrize("error", [0, 100])
def test_a_filter_that_declines_is_neither_right_nor_lying(error):
    outcome = examine("swing-0-0", solver=partial(planted, mean=error, converged=False))
    assert outcome.status == "declined"


def test_smoothing_is_judged_against_the_smoother():
    assert examine("swing-0-0", smooth=True, solver=planted).met
    assert examine("swing-0-0", smooth=True, solver=lambda case, _: planted(case)).false_claim
    assert examine("wright_fisher-0-0", smooth=True, solver=planted).status == "skipped"


def test_angles_are_compared_the_short_way_round():
    case = problem("heading-0-0")
    result = planted(case)
    result.mean += 360
    assert true_errors(result, case.truth()).mean < 1e-13


@pytest.mark.parametrize("shift", [1e-9, 1e-3, 40])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_l1_distance_of_shifted_normals(shift, dim):
    table = blend([1.0], np.zeros(dim), np.eye(dim)).table()
    pdf = stats.multivariate_normal(np.full(dim, shift / np.sqrt(dim))).pdf(table.points.T)
    exact = 2 * special.erf(shift / np.sqrt(8))
    assert l1_distance(pdf, table) == pytest.approx(exact, rel=0.03)


def test_the_ratio_leaves_out_the_rounding_floor_and_loose_sds_are_named():
    outcome = examine("swing-0-0", solver=partial(planted, loglik=0.05, sd=3))
    tiny = outcome.true._make([1e-15] * 3)
    summary = summarise([outcome, replace(outcome, true=tiny, estimated=tiny)])
    assert summary["ratio"] == pytest.approx(10, rel=0.01)
    assert summary["at_floor"] == 0.5
    assert "sd off by more than the tolerance: swing-0-0" in as_text([outcome])


def test_ids_reproduce_their_problems():
    first, again, other = (problem(id) for id in ("inputs-3-7", "inputs-3-7", "inputs-4-7"))
    assert np.array_equal(first.y, again.y) and first.tol == again.tol
    assert first.y[0] != other.y[0]
    ids = problem_ids(1000)
    assert len(set(ids)) == 1000
    assert {id.split("-")[0] for id in ids} == set(SUITES["standard"])
    with pytest.raises(ValueError, match="family-seed-number"):
        problem("outlier")


@pytest.mark.parametrize(
    ("family", "digits"), [("swing", 9), ("rotating_3d", 6), ("rotating_4d", 5)]
)
def test_tolerances_span_their_range(family, digits):
    drawn = {problem(id).tol for id in problem_ids(40, family=family)}
    assert drawn == {float(f"1e-{n}") for n in range(3, digits + 1)}


def test_no_tolerance_is_beyond_double_precision():
    cases = [problem(id) for id in problem_ids(30, family="far_from_zero")]
    assert max(case.truth().rounding for case in cases) > 1e-9
    assert all(case.tol > 50 * case.truth().accuracy for case in cases)


def test_the_command_survives_and_reports_every_kind_of_failure(tmp_path, capsys):
    out, plot = tmp_path / "results.json", tmp_path / "errors.png"
    options = f"--family swing --problems 6 --limit 2 --out {out} --plot {plot}"
    assert main(options.split(), solver=erratic) == 1
    statuses = [outcome["status"] for outcome in json.loads(out.read_text())["outcomes"]]
    assert statuses == ["met", "time-out", "exception", "exception", "false claim", "declined"]
    printed = capsys.readouterr().out
    assert "False claims: 1. Tolerances met: 1 of 6" in printed
    assert "swing-0-4: false claim" in printed
    assert "FloatingPointError: planted" in printed
    assert "exit code 7" in printed
    assert plot.read_bytes().startswith(b"\x89PNG")
