"""The rate of explosions in British coal mines, from yearly counts."""

import zakai
from zakai import gallery

model = gallery.coal()
REFERENCE = -175.54128778  # the log-likelihood on a fine fixed grid, by other code

if __name__ == "__main__":
    data = gallery.observations("coal")
    result = zakai.GridFilter(tol=1e-6).run(model, data.y, data.times, data.t0)
    print(f"log-likelihood {result.loglik:.8f}")
    assert result.converged and abs(result.loglik - REFERENCE) < 1e-6
    result.plot(xlabel="year", title="Explosions in coal mines").savefig("coal.png")
