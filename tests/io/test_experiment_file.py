"""Experiment files, as editors save them and as people mistype them."""

import pytest
from support.text_forms import EXPERIMENT

from cavityscope import InputError
from cavityscope.io.experiment_file import read_experiment
from cavityscope.io.tables.units import length_um, pressure_kpa, time_s

FORMS = {
    "clean": EXPERIMENT,
    **{
        encoding: EXPERIMENT.replace(" um", " µm").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "crlf": EXPERIMENT.replace("\n", "\r\n"),
    "backslashes": EXPERIMENT.replace("/", "\\"),
    "doubled backslashes": EXPERIMENT.replace("/", "\\\\"),
    "literal strings": EXPERIMENT.replace("/", "\\").replace('"', "'"),
    "letter case": EXPERIMENT.replace("[cavity]", "[Cavity]")
    .replace("stack", "Stack")
    .replace("up", "UP"),
    "spaces in keys": EXPERIMENT.replace("stage_z", "Stage Z").replace("pixel_size", "pixel-size"),
    "no-break spaces": EXPERIMENT.replace(" = ", "\u00a0=\u00a0").replace(" um", "\u00a0um"),
    "curly quotes": EXPERIMENT.replace('"-350 um"', "“−350 μm”"),
    "other units": EXPERIMENT.replace("1200 um", "1,2mm").replace("2.5 um", "2500 nm/px"),
    "frames as text": EXPERIMENT.replace('[1, "3-4"]', '"1, 3 - 4"'),
}


def read(folder, content):
    path = folder / "gel.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_experiment(path)


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_same_experiment(form, tmp_path):
    experiment = read(tmp_path, FORMS[form])
    (a, first), (b, second) = experiment.cavities
    assert (experiment.name, experiment.recovery.max_stretch) == ("gél 3", 1.5)
    assert (first, second) == (str(tmp_path / "data/table/a.tif"), str(tmp_path / "data/new/b.tif"))
    assert (a.name, a.axis, a.stage_z, a.z, a.exclude) == ("a", "up", -350, None, (1, 3, 4))
    assert (b.name, b.axis, b.stage_z, b.z, b.exclude) == ("b", "down", None, 1200, ())
    assert b.log == (str(tmp_path / "runs/u1.csv"),)
    assert length_um(a.pixel_size, "") == length_um(b.pixel_size, "") == 2.5


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("pixel_size", "pixel_sise", r"\[defaults\]: 'pixel_sise' .* Did you mean 'pixel_size'"),
        ("exclude", "exlude", "cavity 'a': 'exlude' .* Did you mean 'exclude'"),
        ('stack = "data/table', 'stak = "data/table', "Did you mean 'stack'"),
        ("[defaults]", "[default]", "Did you mean 'defaults'"),
        ("max_stretch", "max_strech", "Did you mean 'max_stretch'"),
        ("[defaults]\n", "", r"Put it under \[defaults\]"),
        ('"-350 um"', "-350", "stage_z is -350, with no unit"),
        ('"2.5 um"', '"2.5"', "pixel_size is 2.5, with no unit"),
        ('"2.5 um"', '"2.5 px"', "unit is not known"),
        ('"2.5 um"', '"0 um"', "above zero"),
        ('"1200 um"', '"1,200 um"', "decimals or thousands"),
        ('"-350 um"', "-350 um", "line 14.*straight quotes"),
        ('"up"', '"upp"', "Did you mean 'up'"),
        ('name = "a"', 'name = "b"', "two cavities are named 'b'"),
        ('axis = "down"', 'stage_z = "1 um"', "both z and stage_z"),
        ('axis = "down"', 'Z = "1 um"', "gives a key twice"),
        ('stack = "data/new/b.tif"', "", "cavity 2 has no stack"),
        ('"3-4"', '"4-3"', "List frames from 0"),
        ('"3-4"', "-1", "List frames from 0"),
        ("1.5", "nan", "max_stretch is nan"),
        pytest.param("1.5", "9" * 5000, "not valid TOML", id="endless number"),
        pytest.param("1.5", "[" * 5000, "not valid TOML", id="endless nesting"),
    ],
)
def test_mistake_is_refused_by_name_and_cause(right, wrong, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as refusal:
        read(tmp_path, EXPERIMENT.replace(right, wrong))
    assert "gel.toml" in str(refusal.value)


@pytest.mark.parametrize(
    "typed", ["650 nm", "0.65um", "0,65 µm", ".65 μm", "6.5E-4 mm", "0.65 Microns", "6.5e-5 cm"]
)
def test_lengths_come_in_micrometres(typed):
    assert length_um(typed, "z") == pytest.approx(0.65)


def test_times_and_pressures_come_in_seconds_and_kilopascals():
    assert [time_s(t, "t") for t in ("250 ms", "2 min", "4 µs")] == pytest.approx([0.25, 120, 4e-6])
    pressures = [pressure_kpa(p, "p") for p in ("-500 Pa", "20 mbar", "1 psi", "0.1 MPa")]
    assert pressures == pytest.approx([-0.5, 2, 6.894757, 100])
