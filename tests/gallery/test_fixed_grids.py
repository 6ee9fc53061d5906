"""The 2-D scenarios whose log-likelihood a plain fixed grid can give."""

import runpy
from pathlib import Path

import pytest

import zakai
from tests.gallery import references
from zakai import gallery

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", ["tumour", "terrain"])
def test_particles_agree_with_the_fixed_grid(name):
    run = gallery.scenario(name, steps=3)
    result = zakai.ParticleFilter(200_000, seed=1).run(*run.arguments)
    assert result.loglik == pytest.approx(getattr(references, name)(run), abs=0.04)


def test_the_terrain_example_meets_the_independent_number_and_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(EXAMPLES / "terrain.py", run_name="__main__")
    assert names["REFERENCE"] == pytest.approx(references.terrain(names["run"]), abs=1e-6)
    assert (tmp_path / "terrain.png").read_bytes().startswith(b"\x89PNG")
