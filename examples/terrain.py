"""The first three heights under an aircraft: it may be on any of several hillsides."""

import zakai
from zakai import gallery, plot

run = gallery.scenario("terrain", steps=3)
model = run.model
REFERENCE = -14.6292406  # the log-likelihood on a fine fixed grid, by other code

if __name__ == "__main__":
    result = zakai.GridFilter(tol=1e-4).run(model, run.y, run.times, t0=0, inputs=run.inputs)
    print(f"log-likelihood {result.loglik:.5f}")
    assert result.converged and abs(result.loglik - REFERENCE) < 1e-4
    plot.density(result, -1, truth=run.x, title="Over Jacksboro").savefig("terrain.png")
