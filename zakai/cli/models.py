"""From the MODEL argument to a model."""

import runpy
import sys
import traceback
from pathlib import Path

from zakai import gallery
from zakai.errors import ModelError
from zakai.model import Model


def load_model(spec: str) -> Model:
    """A gallery model, or the `Model` that a Python file binds to a name. The file is run."""
    if spec in gallery.MODELS:
        return gallery.MODELS[spec]()
    file, name = (spec, "model") if spec.endswith(".py") else spec.rpartition(":")[::2]
    if not file.endswith(".py"):
        raise ModelError(
            f"MODEL is file.py:name or one of {', '.join(gallery.MODELS)}; got {spec!r}."
        )
    names = _run(Path(file))
    if not isinstance(names.get(name), Model):
        models = [own for own, value in names.items() if isinstance(value, Model)]
        found = f"Its models are: {', '.join(models)}." if models else "It defines none."
        raise ModelError(f"{file} has no zakai.Model named {name!r}. {found}")
    return names[name]


def _run(path: Path) -> dict:
    if not path.is_file():
        raise ModelError(f"There is no model file {path}.")
    sys.path.append(str(path.resolve().parent))  # the file may import its neighbours
    try:
        return runpy.run_path(str(path), run_name="zakai_model")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise ModelError(f"{place}: {type(error).__name__}: {error}") from error
