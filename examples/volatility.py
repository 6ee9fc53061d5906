"""Stochastic volatility of 8,610 daily oil returns, with holidays and the crash of January 1991."""

import zakai
from zakai import gallery

model = gallery.volatility()
REFERENCE = -17977.12977137  # the log-likelihood on a fine fixed grid, by other code

if __name__ == "__main__":
    data = gallery.observations("volatility")
    result = zakai.GridFilter(tol=1e-6).run(model, data.y)
    print(f"log-likelihood {result.loglik:.8f}")
    assert result.converged and abs(result.loglik - REFERENCE) < 1e-6
    result.plot(times=data.dates, title="Volatility of oil").savefig("volatility.png")
