"""The wheel holds all that the package needs, and runs away from the checkout."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from zipfile import ZipFile

import pytest

from cavityscope import load_result

ROOT = Path(__file__).parents[1]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments], check=True)


@pytest.mark.slow
def test_the_installed_wheel_recovers_a_gradient(tmp_path):
    # Without the build backend at hand, it is fetched as for any installation.
    at_hand = ["--no-build-isolation"] if find_spec("hatchling") else []
    pip("wheel", "--no-deps", *at_hand, "--wheel-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = [path for path in (ROOT / "cavityscope").rglob("*") if path.is_file()]
    data = [path.relative_to(ROOT) for path in (ROOT / "datasets").rglob("*") if path.is_file()]
    code = {p.relative_to(ROOT).as_posix() for p in files if p.suffix != ".pyc"}
    assert packed == code | {f"cavityscope/{path.as_posix()}" for path in data}

    site = tmp_path / "site"
    pip("install", "--no-index", "--no-deps", "--no-compile", "--target", site, wheel)

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert python("-c", "import cavityscope; print(cavityscope.__file__)").startswith(str(site))
    python(site / "bin" / "cavityscope", "examples")
    assert all((tmp_path / path).read_bytes() == (ROOT / path).read_bytes() for path in data)
    # This needs the command, the shipped table and the report's templates.
    frames = ROOT / "tests" / "released" / "frozen" / "frames.csv"
    assert "stiffer toward +z" in python(
        site / "bin" / "cavityscope", "recover", frames, "--out=out", "--model=table"
    )
    joint = load_result(tmp_path / "out" / "result.json").joint
    found = joint.gamma.value, joint.length_um.value, joint.midplane_um.value
    assert found == pytest.approx((3, 200, 40), rel=0.02)
    assert "<figure" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
