"""The command's options."""

import argparse

from zakai import __version__, gallery

_EPILOG = """example:
  zakai filter nile --out nile.csv --plot nile.png

exit status: 0 done, 2 bad input, 3 tolerance not met (results are still written)"""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="zakai", description="Nonlinear filtering to a tolerance.")
    top.add_argument("--version", action="version", version=f"zakai {__version__}")
    command = top.add_subparsers(dest="command", required=True).add_parser(
        "filter",
        help="the posterior of a model's state, given a CSV file",
        description="Print a summary of the posterior of a model's state, given a CSV file.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = command.add_argument
    add("model", metavar="MODEL", help=f"file.py:name, or one of {', '.join(gallery.MODELS)}")
    add("data", metavar="DATA.csv", nargs="?", help="a gallery model has its own, if left out")
    add("--y", action="append", metavar="COLUMN", help="observed columns: repeat it, or use commas")
    add("--time", metavar="COLUMN", help="numbers or ISO dates (default: one time unit per row)")
    add("--inputs", action="append", metavar="COLUMN", help="columns that the model reads as u")
    add("--t0", metavar="TIME", help="when the prior holds: a number or a date, like --time")
    add("--tol", type=float, help="the grid filter's tolerance (default: 1e-6)")
    add("--smooth", action="store_true", help="condition every time on all the data")
    add("--method", choices=["grid", "kalman"], default="grid", help="the filter (default: grid)")
    add("--out", metavar="FILE.csv", help="write means, standard deviations and quantiles")
    add("--plot", metavar="FILE.png", help="draw a fan chart, as .png, .svg or .pdf")
    return top
