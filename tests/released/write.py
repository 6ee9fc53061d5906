"""How `files` were made: run this file with release 0.1.0 installed, and with no later version."""

import json
from dataclasses import astuple

import cases
from cases import FILES

import zakai


def write_results():
    for name, case in cases.RESULTS.items():
        case.filter.run(case.model, [0.3, 0.8, 0.4, 0.6][: case.rows]).save(FILES / f"{name}.nc")
        yield name, cases.result_figures(zakai.load(FILES / f"{name}.nc"))


def write_streams():
    for name, case in cases.STREAMS.items():
        stream = case.stream()
        stream.save(FILES / f"{name}_stream.nc")
        saved = {"figures": cases.stream_figures(stream), "converged": stream.converged}
        saved["error"] = stream.error and astuple(stream.error)
        yield name, saved | {"later": cases.stream_figures(case.carried_on(stream))}


def write_json(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
    (FILES / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write_json("signatures.json", cases.signatures().items())
    write_json("results.json", write_results())
    write_json("streams.json", write_streams())
    cases.compare(FILES / "runs.jsonl")
