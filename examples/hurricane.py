"""The track of Hurricane Katrina: four dimensions, and fixes that are one to six hours apart."""

import zakai
from zakai import gallery, plot

model = gallery.hurricane()
REFERENCE = -16.353292300  # the log-density of all the fixes as one Gaussian vector

if __name__ == "__main__":
    data = gallery.observations("hurricane")
    result = zakai.GridFilter(tol=1e-4).run(model, data.y, data.times)
    print(f"log-likelihood {result.loglik:.5f}")
    assert result.converged and abs(result.loglik - REFERENCE) < 1e-4
    ahead = result.forecast(data.times[-1:] + 1)
    figure = plot.density(ahead, 0, limits=[(-92, -62), (22, 57)], title="Katrina, a day ahead")
    figure.axes[0].plot(*result.mean[:, :2].T, ".-", color="grey")
    figure.savefig("hurricane.png")
