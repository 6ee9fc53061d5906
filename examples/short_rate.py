"""A square-root diffusion for the Treasury bill rate, which nears zero and stays positive."""

import zakai
from zakai import gallery

model = gallery.short_rate()
REFERENCE = -257.33462826  # the log-likelihood on a fine fixed grid, by other code

if __name__ == "__main__":
    data = gallery.observations("short_rate")
    result = zakai.GridFilter(tol=1e-6).run(model, data.y, data.times)
    print(f"log-likelihood {result.loglik:.8f}")
    assert result.converged and abs(result.loglik - REFERENCE) < 1e-6
    result.plot(xlabel="year", title="Treasury bill rate").savefig("short_rate.png")
