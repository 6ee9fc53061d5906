"""Every working state has tags, and a tag keeps its fields.

After adding a tag, pin its fields with `python -m tests.io.store.test_state_tags`.
"""

import json
import re
import tempfile
from functools import cache, cached_property
from pathlib import Path

import cloudpickle
import pytest

import zakai
from tests.released import cases
from tests.released.cases import Case
from zakai.io.store.state_tags import class_of, tagged

PINNED = Path(__file__).with_name("state_fields.json")
KALMAN, GRID = zakai.KalmanFilter(), zakai.GridFilter(1e-2)
STREAMS = {
    name: case._replace(rows=min(case.rows, 20 if name == "long_line" else 4))
    for name, case in cases.STREAMS.items()
} | {
    "mask": Case(zakai.GridFilter(1e-3), cases.HALF_PLANE, rows=2, lag=0),
    "hybrid_kalman": Case(zakai.HybridFilter(GRID, KALMAN), cases.LINEAR, lag=0),
    "hybrid_plane": Case(zakai.HybridFilter(KALMAN, GRID), cases.PLANE, rows=2, lag=0),
    "hybrid_exact": Case(zakai.HybridFilter(KALMAN, GRID), cases.EXACT, rows=2, lag=0),
    "hybrid_circle": Case(zakai.HybridFilter(GRID, KALMAN), cases.CIRCLE, rows=2, lag=0),
}


@cache
def saved(name):
    """The stream, its packed state, and its copy from a file."""
    stream = STREAMS[name].stream()
    with tempfile.TemporaryDirectory() as folder:
        stream.save(path := Path(folder) / "stream.nc")
        return stream, zakai.load(path)._record["state"], zakai.load(path, STREAMS[name].model)


def layouts(packed):
    """Each tag within `packed`, with its fields. What is worked out on demand is no field."""
    if isinstance(packed, dict) and "fields" in packed:
        kind = class_of(packed["kind"])
        names = [*getattr(kind, "_fields", map(str, range(len(packed["items"]))))]
        own = (n for n in packed["fields"] if type(getattr(kind, n, None)) is not cached_property)
        yield packed["kind"], " ".join(names + sorted(own))
    if isinstance(packed, dict | list):
        for part in packed.values() if isinstance(packed, dict) else packed:
            yield from layouts(part)


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_resumes_to_the_last_bit_from_pinned_fields(name):
    stream, state, resumed = saved(name)
    assert state, "A class in this stream has no tag: add it to zakai/io/store/state_tags.py."
    assert not re.search(r"zakai|[A-Z][a-z]+[A-Z]", repr(state))
    # A pickle drops caches too, and an operator that is built anew may round differently.
    stream = cloudpickle.loads(cloudpickle.dumps(stream))
    figures = [cases.stream_figures(STREAMS[name].carried_on(each)) for each in (resumed, stream)]
    assert repr(figures[0]) == repr(figures[1]) and resumed.error == stream.error
    pinned = json.loads(PINNED.read_text())
    for tag, fields in layouts(state):
        assert tag in pinned, f"Pin the tag {tag!r}: python -m tests.io.store.test_state_tags"
        assert fields == pinned[tag], f"The fields of {tag!r} have changed: raise its number."


def test_no_class_has_two_tags():
    tags, classes = zip(*tagged(), strict=True)
    assert len(set(tags)) == len(set(classes)) == len(tags)


if __name__ == "__main__":
    # Old entries stay, so that a retired tag is never given a new meaning.
    found = {tag: fields for name in STREAMS for tag, fields in layouts(saved(name)[1])}
    found |= json.loads(PINNED.read_text())
    PINNED.write_text(json.dumps(found, indent=0, sort_keys=True) + "\n")
