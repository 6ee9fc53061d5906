import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import zakai
from zakai import Diffusion, Gaussian, Model, Sensor

UNIT = Gaussian(0, 1)
WALK = Model(UNIT, Diffusion(0, 1), Sensor([[1.0]], UNIT))
KALMAN = zakai.KalmanFilter()


def test_the_fan_and_the_heat_map_show_the_posterior():
    result = KALMAN.run(WALK, [1, 2, 3])
    (pane,) = result.plot().axes
    mesh, outer, _ = pane.collections
    assert_allclose(pane.lines[0].get_ydata(), result.mean[:, 0])
    law = stats.norm(result.mean[-1, 0], result.sd[-1, 0])
    assert outer.get_paths()[0].vertices[:, 1].max() == pytest.approx(law.ppf(0.95))
    masses = np.diff(law.cdf(mesh.get_coordinates()[:, 0, 1]))
    assert_allclose(mesh.get_array()[:, -1], masses / masses.max(), atol=0.02)


def test_one_panel_per_component_with_names_as_plain_text():
    pair, names = Gaussian([0, 0], 1), [r"cost in $ \oops $", "_speed"]
    model = Model(pair, Diffusion(0, 1), Sensor(np.eye(2), pair), names=names)
    figure = KALMAN.run(model, np.ones((3, 2))).plot(title="$^$", xlabel="$_$")
    figure.savefig(io.BytesIO())
    assert [pane.get_ylabel() for pane in figure.axes] == names


def test_a_long_series_is_thinned_but_a_lone_spike_still_shows():
    y = np.zeros(3000)
    y[1502] = 50
    (pane,) = KALMAN.run(WALK, y).plot().axes
    assert pane.collections[0].get_array().shape[1] == 400
    assert pane.get_ylim()[1] > pane.lines[-1].get_ydata().max() > 30


def test_the_fan_crosses_the_seam_of_a_circle():
    sensor = Sensor([[1.0]], Gaussian(0, 4), period=360)
    model = Model(Gaussian(350, 25), Diffusion(0, 5), sensor, [zakai.Periodic(0, 360)])
    result = KALMAN.run(model, [352, 359, 4, 11])
    (pane,) = result.plot().axes
    assert pane.get_ylim() == (0, 360)
    assert len(pane.lines) == 2
    for line in pane.lines:
        assert np.abs(np.diff(line.get_ydata())).max() < 10
        assert_allclose(line.get_ydata() % 360, result.mean[:, 0], atol=0.05)


def test_one_row_a_known_state_dates_and_the_user_s_axes():
    figure = Figure()
    result = KALMAN.run(Model(zakai.Point(2), WALK.signal, WALK.observation), [1.0])
    dates = np.array(["2024-01-31"], dtype="datetime64[D]")
    assert result.plot(axes=figure.subplots(), times=dates) is figure
    figure.savefig(io.BytesIO())
    with pytest.raises(zakai.SettingsError, match="one per row"):
        result.plot(times=[1, 2])
