"""What the speed benchmarks print."""

from typing import Any


def heading(text: str, *columns: str) -> None:
    print(f"\n{text}")
    if columns:
        row("", *columns)


def row(label: str, *cells: Any) -> None:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"  {label:<46}" + "".join(f"{text:>13}" for text in texts), flush=True)


def at_most(label: str, value: float, target: float) -> None:
    row(label, float(value), f"<= {target:g}", "met" if value <= target else "MISSED")


def at_least(label: str, value: float, target: float) -> None:
    row(label, float(value), f">= {target:g}", "met" if value >= target else "MISSED")


def claim(result: Any) -> str:
    """The largest of a result's own error estimates, starred if it did not converge."""
    error = max(result.error.mean, result.error.density, result.error.loglik)
    return f"{error:.2g}" + ("" if result.converged else "*")


def missing(package: str) -> None:
    print(f"  {package} is not installed, so it is left out: pip install '.[bench]'")
