"""The commands, one module each. They are imported only once a command is named.

A module has a docstring, which is its `--help` text, an `EXAMPLES` string, and two functions:

    def add_arguments(parser: ArgumentParser) -> None
    def run(options: Namespace) -> Outcome

`--help` must appear at once, so a module imports at its top only the standard library,
`zakai.errors`, `zakai.cli.arguments` and `zakai.cli.outcome`; the rest it imports inside `run`.
`zakai.cli.main` adds `--json`, prints the outcome and any warnings, and turns a `ZakaiError` into
one line and exit status 2.
"""

COMMANDS = {
    "filter": "the posterior of the state at each time, given the data so far",
    "smooth": "the posterior of the state at each time, given all the data",
    "simulate": "draw a path of the state, with its data",
    "fit": "find the parameters of greatest likelihood",
    "validate": "judge another program's particle filter against the true posterior",
    "compare": "score several filters on one model",
    "convergence": "measure how a scheme's error falls as its grid is refined",
    "gallery": "list the ready-made models, or copy one to edit",
}
