import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image
from scipy import stats

import zakai
from zakai import Diffusion, Gaussian, Model, Sensor, gallery
from zakai.plot import animate, density

PRIOR = Gaussian([0, 5, -3], [[1, 0, 0.8], [0, 1, 0], [0.8, 0, 4]])
SENSOR = Sensor([[1.0, 0, 0]], Gaussian(0, 1))
MODEL = Model(PRIOR, Diffusion(0, 1), SENSOR, names=["a", "b", r"$\oops$"])
RESULT = zakai.KalmanFilter().run(MODEL, [1, 2, 3, 2])


@pytest.mark.parametrize("method", [zakai.KalmanFilter(), zakai.GridFilter(1e-4)], ids=repr)
def test_the_picture_is_the_marginal_in_the_order_asked_for(method):
    figure = density(method.run(MODEL, [1, 2]), 1, axes=(2, 0), pixels=20)
    figure.savefig(io.BytesIO())
    (pane,) = figure.axes
    left, right, bottom, top = pane.images[0].get_extent()
    shares = (np.arange(20) + 0.5) / 20
    points = np.meshgrid(left + (right - left) * shares, bottom + (top - bottom) * shares)
    law = stats.multivariate_normal(RESULT.mean[1, [2, 0]], RESULT.cov[1][np.ix_([2, 0], [2, 0])])
    assert_allclose(pane.images[0].get_array(), law.pdf(np.dstack(points)), atol=1e-4)
    assert (pane.get_xlabel(), pane.get_ylabel()) == (r"$\oops$", "a")


def test_the_lines_enclose_their_shares():
    (pane,) = density(RESULT, 0).axes
    peak = 1 / (2 * np.pi * RESULT.sd[0, :2].prod())
    assert_allclose(pane.collections[0].levels / peak, [0.01, 0.1, 0.5], rtol=0.03)


def test_the_paths_stop_at_the_row_in_the_user_s_pane_and_limits():
    pane, truth = Figure().subplots(), np.arange(12.0).reshape(4, 3)
    assert density(RESULT, -2, truth=truth, limits=[(0, 1), (90, 91)], pane=pane) is pane.figure
    assert_allclose(pane.lines[0].get_xydata(), RESULT.mean[:3, :2])
    assert_allclose(pane.lines[2].get_xydata(), truth[:3, :2])
    assert pane.get_ylim() == (90, 91)


def test_a_known_start_has_no_density_and_is_drawn_as_a_point():
    result = zakai.KalmanFilter().run(Model(zakai.Point([0, 1, 2]), MODEL.signal, SENSOR), [1, 2])
    (pane,) = density(result, 0).axes
    assert not pane.images and (pane.lines[0].get_xydata() == [0, 1]).all()


def test_a_circle_is_shown_whole_and_the_path_breaks_at_its_seam():
    sensor = Sensor([[1.0, 0]], Gaussian(0, 4), period=360)
    model = Model(Gaussian([350, 0], 25), Diffusion(0, 5), sensor, [zakai.Periodic(0, 360), None])
    result = zakai.ParticleFilter(500, seed=1).run(model, [352, 357, 4, 11])
    (pane,) = density(result, -1, pixels=30).axes
    assert pane.get_xlim() == (0, 360)
    assert np.isnan(pane.lines[0].get_xdata()).sum() == 1


@pytest.mark.parametrize(("frames", "expected"), [(100, 4), (2, 2)])
def test_a_film_saves_as_a_gif(tmp_path, frames, expected):
    animate(RESULT, frames=frames, pixels=30, fps=4).save(tmp_path / "film.gif", writer="pillow")
    with Image.open(tmp_path / "film.gif") as film:
        assert (film.n_frames, film.info["duration"]) == (expected, 250)


@pytest.mark.parametrize(
    "bad",
    [
        {"axes": (0, 3)},
        {"axes": (0, -3)},
        {"axes": 0},
        {"truth": [1, 2]},
        {"limits": [(1, 0), (0, 1)]},
        {"limits": "wide"},
        {"pixels": 0},
        {"frames": 0},
        {"fps": 0},
    ],
)
def test_bad_settings_are_refused_by_name_before_any_frame(bad):
    with pytest.raises(zakai.SettingsError, match=next(iter(bad))):
        animate(RESULT, **bad)


def test_one_component_is_sent_to_the_fan_chart():
    with pytest.raises(zakai.SettingsError, match=r"result\.plot"):
        density(zakai.KalmanFilter().run(gallery.nile(), [1.0]), 0)
