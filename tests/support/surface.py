"""All that a user's program can rely on, as a set of lines. Only public routes are used.

python tests/support/surface.py > tests/released/frozen/surface-N.txt    # at a release
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import pandas as pd
from click.testing import CliRunner

import cavityscope as cs
from cavityscope.cli.main import commands
from cavityscope.io.options import Cavity
from cavityscope.models import fe, table
from cavityscope.models.table import build, grid


def signature(label, function):
    for place, (name, part) in enumerate(inspect.signature(function).parameters.items()):
        if part.kind is part.VAR_KEYWORD:
            yield f"{label} takes any keyword"
        elif name != "self":
            yield f"{label} takes {name}"
            if part.kind is part.POSITIONAL_OR_KEYWORD:
                yield f"{label} takes {name} at {place}"
            if part.default is part.empty:
                yield f"{label} requires {name}"
            elif isinstance(part.default, str | float | int | tuple | None):
                yield f"{label} has {name} = {part.default!r}"


def members(label, kind):
    fields = (
        {part.name for part in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    for name in fields | {name for name in dir(kind) if not name.startswith("_")}:
        yield f"{label}.{name}"
        if inspect.isfunction(method := getattr(kind, name, None)) and name not in fields:
            yield from signature(f"{label}.{name}", method)


def python():
    names = {name: getattr(cs, name) for name in cs.__all__}
    names |= {f"models.fe.{name}": getattr(fe, name) for name in fe.__all__}
    names |= {f"models.table.{name}": getattr(table, name) for name in table.__all__}
    names |= {
        "models.table.build.build_table": build.build_table,
        "models.table.grid.Grid": grid.Grid,
    }
    for label, thing in names.items():
        yield label
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"{label} is a {base.__name__}" for base in thing.__mro__[1:-3])
        elif inspect.isclass(thing):
            yield from members(label, thing)
            if thing is not cs.Stack:
                yield from signature(label, thing)
        elif inspect.isfunction(thing):
            yield from signature(label, thing)
    yield from (f"respond().{name}" for name in vars(table.Table().respond(2, 1, 0, 2)))


def command_line():
    for name, command in commands.commands.items():
        for part in command.params:
            for spelling in (*part.opts, *part.secondary_opts):
                yield f"cavityscope {name} {spelling}"
            if part.required:
                yield f"cavityscope {name} requires {part.opts[0]}"


def keys(label, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{label} {key}"
            yield from keys(f"{label} {key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from keys(label, inner)


def files(folder):
    """Makes each kind of output once."""
    gel, out = folder / "gel", folder / "out"
    specimen, stretch = cs.Specimen(modulus_kpa=5), [1, 1.3, 1.6, 2]
    options = {"stretch": stretch, "model": "table"}
    experiment = cs.simulate_experiment(gel, specimen, scene=cs.Scene(size=(96, 96)), **options)
    result = cs.run_experiment(experiment, out, model="table", workers=1)
    rig = {
        "min_radius": "90 um",
        "max_radius": "90 um",
        "noise": "0.2 um",
        "cavities": 3,
        "max_stretch": 1.2,
    }
    cs.plan_experiment(out, gamma=3, length="200 um", **rig)
    cs.validate(out, gammas=[1], lengths=["200 um"], noises=[0.002], trials=1, image_trials=0)
    for path in (gel / "truth.json", out / "result.json", out / "plan.json"):
        yield from keys(path.name, json.loads(path.read_text(encoding="utf-8")))
    info = CliRunner().invoke(commands, ["info", str(gel / "cavity-1.tif"), "--json"])
    yield from keys("info", json.loads(info.stdout))
    with cs.open_stack(gel / "cavity-1.tif") as stack:
        yield from (f"Stack.{name}" for name in vars(stack) if not name.startswith("_"))

    scene = cs.Scene(size=(24, 48, 48), look="bright")
    cs.simulate_experiment(folder, cavities=[(100, 0)], scene=scene, **options)
    drifting = cs.measure_stack(folder / "cavity-1.tif", axis="up", drift_region="0,0,9,9")
    written = (gel / "truth.csv", *(out / f"{n}.csv" for n in ("frames", "trials", "validation")))
    tables = {path.name: pd.read_csv(path) for path in written} | {
        "frames with drift": drifting.frames.filter(like="drift"),
        "predict()": cs.predict("table", gamma=2, length=1, stretch=2),
        "Result.summary()": result.summary(),
        "Result.points": result.points,
    }
    for label, columns in tables.items():
        yield from (f"{label} {name}" for name in columns)
    yield from (f"plot_fit() draws {name}" for name in result.points["fit"])


def surface(folder):
    cavity = (f"cavity key {name}" for name in Cavity.model_fields)
    return {*python(), *command_line(), *cavity, *files(folder)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(*sorted(surface(Path(temporary))), sep="\n")
