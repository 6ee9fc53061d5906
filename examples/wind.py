"""A month of hourly wind directions: a state on the circle, with no reading in a calm."""

import zakai
from zakai import gallery

model = gallery.wind()
REFERENCE = -3433.50456424  # the log-likelihood on a fine fixed grid, by other code

if __name__ == "__main__":
    data = gallery.observations("wind")
    result = zakai.GridFilter(tol=1e-6).run(model, data.y, data.times)
    print(f"log-likelihood {result.loglik:.8f}")
    assert result.converged and abs(result.loglik - REFERENCE) < 1e-6
    result.plot(times=data.dates, title="Wind at Greensboro").savefig("wind.png")
