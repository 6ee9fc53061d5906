"""Grid, particle and Gaussian filters behind one interface."""
