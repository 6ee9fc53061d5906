"""Reference solutions. None of them uses any of the library that they judge."""
