"""The builder, with RR2 standing in for the solver so that a whole grid takes a moment."""

from itertools import islice

import numpy as np
import pytest
from click.testing import CliRunner

from cavityscope.cli.table_command import build_table as command
from cavityscope.models.fe import FiniteElements
from cavityscope.models.rayleigh_ritz import RayleighRitz
from cavityscope.models.table import Table, grid, solves
from cavityscope.models.table.build import build_table
from cavityscope.models.table.spline import fill_gaps

SMALL = grid.Grid(
    np.geomspace(1.001, 3, 6),
    np.geomspace(0.8, 2, 6),
    np.linspace(-1, 1, 6),
    np.geomspace(1.001, 2, 6),
)


def stand_in(node):
    """Return rows like those of `solves.solve`, with η from RR2.

    Paths on the stiff side of the strongest gradient end after four stretches.
    """
    stretch = np.array(node.stretches)
    rows = np.zeros((len(stretch), 11))
    rows[:, 0] = RayleighRitz(2).respond(node.gamma, node.length, node.offset, stretch).eta
    rows[:, 1], rows[:, 2] = stretch - 1, 1
    if node.gamma == SMALL.gammas[-1] and node.offset < -0.9:
        rows[4:] = np.nan
    return rows


def test_a_stopped_build_resumes_and_interpolates_its_runs(tmp_path):
    output, folder, asked = tmp_path / "table.npz", tmp_path / "runs", []

    def stopped(_, nodes):
        yield from map(stand_in, islice(nodes, 50))
        raise KeyboardInterrupt

    def counted(_, nodes):
        asked.extend(nodes)
        return map(stand_in, nodes)

    with pytest.raises(KeyboardInterrupt):
        build_table(output, folder, grid=SMALL, mapper=stopped)
    assert not output.exists()
    build_table(output, folder, grid=SMALL, mapper=counted)
    assert len(asked) == 6**3 - 50

    table, state = Table(output), (1.9, 1.3, 0.2, [1.1, 1.9])
    np.testing.assert_allclose(table.respond(*state).eta, RayleighRitz(2).respond(*state).eta, 2e-3)
    assert table.last_stretch(2.9, 1.3, -1.2) == SMALL.stretches[3]
    assert table.last_stretch(2.9, 1.3, 1.2) == 2
    assert np.isnan(table.last_stretch(3.1, 1.3, 1.2))


def test_a_run_is_the_solvers_answer():
    rows = solves.solve(solves.Node(3.0, 1.0, 0.5, (1.2, 1.5), degree=3))
    truth = FiniteElements(degree=3).respond(3, 1, 0.5, [1.2, 1.5])
    np.testing.assert_allclose(rows, np.c_[truth.eta, truth.pressure, truth.modes], atol=1e-6)


def test_gaps_in_a_quadratic_are_filled_exactly():
    a, b, c, d = np.indices((6, 6, 6, 6))
    whole = (a * d**2 - b * c + c**2)[..., None].astype(float)
    holed = whole.copy()
    holed[4:, :2, 2:4, 3:] = np.nan
    np.testing.assert_allclose(fill_gaps(holed), whole, atol=1e-8)


def test_the_command_leaves_only_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "GRID", SMALL)
    monkeypatch.setattr(solves, "solve", stand_in)
    result = CliRunner().invoke(command, [str(tmp_path / "table.npz")])
    assert result.exit_code == 0, result.output
    assert [path.name for path in tmp_path.iterdir()] == ["table.npz"]
    assert Table(tmp_path / "table.npz").respond(2, 1, 0, 1.5).eta > 0
