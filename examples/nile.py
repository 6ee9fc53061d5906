"""The level of the Nile: a random walk, seen through noise. It falls near 1898."""

import zakai
from zakai import gallery

model = zakai.Model(
    prior=zakai.Gaussian(0.0, 1e7),
    signal=zakai.Map(lambda x: x, noise=zakai.Gaussian(0.0, 1469.1)),
    observation=zakai.Sensor(lambda x: x, noise=zakai.Gaussian(0.0, 15099.0)),
    names=["level"],
)
REFERENCE = -641.585578459  # the log-density of all the readings as one Gaussian vector

if __name__ == "__main__":
    data = gallery.load("nile")
    result = zakai.GridFilter(tol=1e-8).run(model, data["volume"], data["year"])
    print(f"log-likelihood {result.loglik:.8f}")
    assert result.converged and abs(result.loglik - REFERENCE) < 1e-8
    result.plot(xlabel="year", title="The Nile at Aswan").savefig("nile.png")
