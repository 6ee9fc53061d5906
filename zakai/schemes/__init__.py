"""Ways of moving a density through time, each with its adjoint."""
