"""Each cavity's modulus from its own pressures."""

import numpy as np
import pandas as pd
import pytest
from support.specimens import covers, warned
from support.transient import transient_pressure

from cavityscope import recover_gradient

IDEAL = {"material": "neo-hookean", "surface_tension": "0 mN/m"}


def injection(noise=0.01):
    """A = 200 µm and G = 6 kPa, from an empty needle to a tear at Λ = 1.8."""
    a_v = np.linspace(0, 450, 150)
    stretch = np.maximum(a_v / 200, 1)
    pressure = 6 * (2.5 - 2 / stretch - 0.5 / stretch**4) * np.where(stretch > 1.8, 0.7, 1)
    pressure += np.random.default_rng(0).normal(0, noise, len(a_v))
    return pd.DataFrame(
        {"cavity": "a", "Volume (µL)": 4e-9 / 3 * np.pi * a_v**3, "pressure_kpa": pressure}
    )


def test_volumes_alone_give_the_modulus_and_the_radius_up_to_the_peak(tmp_path):
    result = recover_gradient(injection(), tmp_path, **IDEAL)
    (local,) = result.local_moduli
    assert [local.shear_kpa.value, local.radius_um.value] == pytest.approx([6, 200], rel=0.003)
    (tear,) = result.tears
    assert [tear.stretch, tear.pressure_kpa] == pytest.approx([1.8, 8.05], rel=0.01)
    assert [finding.kind for finding in result.findings] == ["tear"] and len(result.warnings) == 1
    assert not (result.gradient_detected or result.quote)
    assert "own modulus can be quoted" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_unknown_material_widens_the_interval():
    window = injection().iloc[80:115]
    known, unknown = (
        recover_gradient(window, **keys).local_moduli[0].shear_kpa for keys in (IDEAL, {})
    )
    assert covers(known, 6) and covers(unknown, 6)
    assert unknown.stderr > 3 * known.stderr


def test_a_pressure_that_only_falls_gives_none():
    result = recover_gradient(injection().assign(pressure_kpa=np.linspace(5, 1, 150)))
    assert not result.local_moduli and warned(result, "no local modulus")


@pytest.mark.parametrize("row", range(3))
def test_real_pdms_logs_give_their_authors_moduli(shared, row):
    folder = shared / "real/pdms-pressure-volume"
    theirs = pd.read_csv(folder / "reference.csv").iloc[row]
    log = pd.read_csv(folder / theirs.file).query("VOLUME_CONTROL == 1")
    radius = np.cbrt(3e6 / (4 * np.pi) * log.VOLUME_TOTAL)
    log = log[radius.between(theirs.window_from_um, theirs.window_to_um)]
    table = pd.DataFrame({"cavity": "a", "volume_nl": log.VOLUME_TOTAL, "pressure_kpa": log.KPA})
    (local,) = recover_gradient(table, **IDEAL).local_moduli
    assert 3 * local.shear_kpa.value == pytest.approx(theirs.authors_young_kpa, rel=0.02)
    assert local.radius_um.value == pytest.approx(theirs.radius_um, rel=0.02)
    # With no assumptions, the interval still holds their value.
    assert covers(recover_gradient(table).local_moduli[0].shear_kpa, theirs.authors_young_kpa / 3)


def pumped(networks, noise=0.01):
    """A = 200 µm and G = 6 kPa at length, by the closed form: a ramp, a hold and a deflation."""
    time = np.arange(0, 58, 0.25)
    stretch = np.cbrt(np.interp(time, [0, 10, 50, 60], [1, 1.8**3, 1.8**3, 1]))
    pressure = 6 * (2.5 - 2 / stretch - 0.5 / stretch**4)
    pressure += sum(g * transient_pressure(time, stretch, tau) for g, tau in networks)
    pressure += np.random.default_rng(0).normal(0, noise, len(time))
    volume = 4e-6 / 3 * np.pi * (200 * stretch) ** 3
    return pd.DataFrame(
        {"cavity": "a", "time_s": time, "volume_nl": volume, "pressure_kpa": pressure}
    )


@pytest.mark.parametrize("networks", [[], [(2, 3), (1.5, 20)], [(6, 5)]])
def test_volumes_alone_give_the_modulus_over_time_and_no_tear(networks):
    result = recover_gradient(pumped(networks), **IDEAL)
    found, (local,) = result.relaxation, result.local_moduli
    true = [6 + sum(g * np.exp(-t / tau) for g, tau in networks) for t in found.time_s]
    assert [each.value for each in local.over_time_kpa] == pytest.approx(true, rel=0.03)
    assert local.shear_kpa == local.over_time_kpa[found.time_s.index(found.at_time_s)]
    assert found.detected == bool(networks) and not result.warnings


def test_a_tear_in_a_hold_is_told_from_the_relaxation_before_it():
    table = pumped([(2, 8)])
    table.loc[table.time_s > 30, "pressure_kpa"] *= 0.8
    result = recover_gradient(table, at_time="8 s", **IDEAL)
    assert [tear.time_s for tear in result.tears] == pytest.approx([30], abs=0.3)
    assert result.local_moduli[0].shear_kpa.value == pytest.approx(6 + 2 / np.e, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("row", range(3))
def test_real_pdms_tears_at_its_peak_and_the_decay_follows(shared, row):
    folder = shared / "real/pdms-pressure-volume"
    path = folder / pd.read_csv(folder / "reference.csv").file[row]
    result = recover_gradient(path, columns={"volume_nl": "VOLUME_TOTAL"}, **IDEAL)
    (tear,), peak = result.tears, result.frames.loc[result.frames.pressure_kpa.idxmax()]
    assert tear.time_s == pytest.approx(peak.time_s, abs=0.2)
    assert tear.pressure_kpa == pytest.approx(peak.pressure_kpa, rel=0.01)
    assert 1.8 < tear.stretch < 2.05 and 0.2 < tear.hold_decay < 0.27
    assert warned(result, "That follows the tear")
