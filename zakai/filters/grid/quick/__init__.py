"""The quick path: nodes and an operator that are kept for as many rows as they serve."""
