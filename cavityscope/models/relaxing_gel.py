"""A gel that relaxes as a forward model, with derivatives through each cavity's history.

The permanent network is solved as in `RealGel`. The transient networks are a first-order
perturbation of it: the path's memory kernel is integrated over the history. That gives the pressure
directly. The migration and the modes are resisted by the transient networks too, so they are passed
through the gel's creep compliance.

This approximation supplies the derivatives. Where the gel clearly relaxes, `corrected` also steps
the finite elements through time, and keeps the difference (a defect correction). That is about 1 %
of η in a ramp or a hold, and up to 25 % in a deflation. How it changes with the parameters is not
known, so the defect also counts as a model error of its own size and shape.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from cavityscope._arrays import Floats
from cavityscope.models import cavity_solves
from cavityscope.models.cavity_solves import Path, Task, path_inputs, scaled_problem
from cavityscope.models.fading_memory import Creep, corners, fine_grid, hereditary_integral
from cavityscope.models.fe.assembly import Body
from cavityscope.models.fe.relaxing_path import stepped_curves
from cavityscope.models.forward import History, Prediction
from cavityscope.models.real_gel import RealGel, column_names
from cavityscope.models.spectrum import KINDS, LASTING, SIDES, Permanent, Spectrum
from cavityscope.models.stiffness_forms import Values

# The derivatives by the stretch, which `Prediction.jacobian` explains.
_BY_STRETCH = ("log_stretch", "all_log_stretches", "all_stretches")
_DIFFERENCE_STEP = 1e-6  # the step of finite differences, in ln Λ and in radii
# A path's polynomials are evaluated up to this far from its middle, in half-lengths of the path.
_EXTRAPOLATION_LIMIT = 1.2
# The limits of a time step in the defect correction, in ln Λ: how far the history may depart from a
# straight line, and how much it may change. The steps' error cancels, because the approximation is
# taken on the same steps.
_MAX_DEPARTURE, _LONGEST_STEP = 0.02, 0.07
_LEAST_LOG_STRETCH = 1e-3  # Newton's method needs a deformation to measure its tolerance by
_LEAST_SHARE = 1e-3  # the approximation is as good as exact for a weaker network
_TOLERANCE = 1e-3  # the relative tolerance of Newton's method in a time step
# The model's error, as a share of all that the transient networks add. It comes mostly from the
# unknown history between frames.
_MODEL_ERROR = 0.01
_IS_PRESSURE = np.arange(4) == 3


class _HistoryBasis(NamedTuple):
    """The Chebyshev polynomials of a path along a history, and their hereditary integrals."""

    time: Floats
    #: The polynomials, as (time, variant, degree). The variants are the history itself, and one
    #: small perturbation of it for each of `_BY_STRETCH`.
    basis: Floats
    #: Their hereditary integrals, as (τ, time, variant, degree).
    faded: Floats

    @classmethod
    def of(cls, time: Floats, variants: Floats, path: Path, spectrum: Spectrum) -> "_HistoryBasis":
        """Return the basis for the values of ln Λ in `variants`, of the shape (time, variant)."""
        scaled = np.clip(2 * variants / path.top - 1, -_EXTRAPOLATION_LIMIT, _EXTRAPOLATION_LIMIT)
        basis = chebyshev.chebvander(scaled, len(path.coefficients) - 1)
        return cls(time, basis, hereditary_integral(time, basis, np.array(spectrum.times)))


@dataclass(frozen=True, kw_only=True)
class RelaxingGel(RealGel):
    """A `RealGel` with transient networks, whose shares in the `spectrum` are further parameters.

    Its form and Ḡ describe the modulus at the spectrum's reference time.
    """

    spectrum: Spectrum
    #: For each cavity's name, some times and the defect (time, observable) of the approximation at
    #: them. The pressure's defect is over Ḡ.
    defects: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)

    @property
    def _permanent(self) -> Permanent:
        return Permanent(self.form, self.spectrum)

    def _task(self, values: Values, history: History) -> Task:
        task = super()._task(self.spectrum.with_lasting(values), history)
        return replace(task, form=self._permanent, with_memory=True)

    def predict(self, values: Values, histories: Sequence[History]) -> list[Prediction]:
        values, predictions = self.spectrum.with_lasting(values), []
        for history in histories:
            if history.time is None:
                predictions += super().predict(values, [history])
                continue
            time, log_stretch, rows = fine_grid(history.time, history.log_stretch)
            # Perturbing the frames with alternating signs separates the effect of a frame's own
            # error from that of its neighbours' errors.
            signs = 1.0 - 2 * (np.argsort(np.argsort(rows)) % 2)
            alternating = np.interp(np.arange(len(time)), np.sort(rows), signs[np.argsort(rows)])
            perturbations = np.column_stack(
                [0 * alternating, alternating, np.ones(len(time)), np.exp(-log_stretch)]
            )
            variants = log_stretch[:, None] + _DIFFERENCE_STEP * perturbations
            prediction = self._predict(values, history, time, variants, rows, signs)
            if history.name in self.defects:
                knots, defects = self.defects[history.name]
                defect = np.column_stack([np.interp(history.time, knots, d) for d in defects.T])
                defect *= np.where(_IS_PRESSURE, values["modulus_kpa"], 1)
                smooth = prediction.smooth_error + defect
                prediction = replace(
                    prediction, values=prediction.values + defect, smooth_error=smooth
                )
            predictions.append(prediction)
        return predictions

    def _predict(
        self,
        values: Values,
        history: History,
        time: Floats,
        variants: Floats,
        rows: np.ndarray,
        signs: Floats,
    ) -> Prediction:
        """Return the first-order approximation at the frames, without the defect correction.

        `variants` holds ln Λ as (time, variant), for `_HistoryBasis`. `rows` gives each frame's
        index in `time`, and `signs` the sign with which its own stretch was perturbed.
        """
        spectrum, paths = self.spectrum, self.paths[history.name]
        basis = _HistoryBasis.of(time, variants, paths[0], spectrum)
        coefficients = self._elastic(self._permanent, values, history)
        elastic = self._at_frames(self._permanent, history, coefficients)
        parts = [self._networks(path, values, history, basis)[rows] for path in paths]
        columns, by_grip = self._blend_by_grip(parts, values)
        names = ("values", *_BY_STRETCH, *self._permanent.names, "position", "log_radius")
        added = dict(
            zip((*names, *spectrum.names(*SIDES)), columns.transpose(2, 0, 1), strict=True)
        )
        added["modulus_kpa"] = added["values"] * _IS_PRESSURE / values["modulus_kpa"]
        added["grip"] = by_grip
        for name, column in self._quasi_linear(values, coefficients, basis, rows).items():
            added[name] = added.get(name, 0) + column[:, None] * _IS_PRESSURE
        added["log_stretch"] = added["log_stretch"] * signs[:, None]

        jacobian, transient = dict(elastic.jacobian), added.pop("values")
        jacobian["all_log_stretches"] = jacobian["log_stretch"]
        jacobian["all_stretches"] = jacobian["log_stretch"] * np.exp(-history.log_stretch)[:, None]
        jacobian |= {name: jacobian.get(name, 0) + column for name, column in added.items()}
        for side, lasting, derivatives in zip(
            SIDES, LASTING, spectrum.lasting(values)[1], strict=True
        ):
            for name, derivative in zip(spectrum.names(side), derivatives, strict=True):
                jacobian[name] = jacobian[name] + derivative * jacobian[lasting]
        return replace(
            elastic,
            values=elastic.values + transient,
            jacobian=jacobian,
            smooth_error=elastic.smooth_error + _MODEL_ERROR * transient * ~_IS_PRESSURE,
        )

    def _network_moduli(
        self, path: Path, values: Values, history: History
    ) -> tuple[Floats, Floats, Floats]:
        """Return the modulus of a network whose share on one side is 1, with its derivatives.

        The first two arrays have the shape (side, column, node). Their columns are the value, and
        its derivatives by the parameters of `Permanent`, the position and ln A. In the first array,
        the modulus is over the permanent modulus. In the second, it is in kPa, over the
        dimensionless permanent modulus that the path was solved with. The third array holds the
        nodes' weights in the local modulus.
        """
        spectrum, (z, radius) = self.spectrum, path.heights(history)
        heights = z + radius * _DIFFERENCE_STEP * np.c_[[0, 1]]
        weight, above = spectrum.stiff_weight(self.form, values, heights)
        modulus, next_modulus = self.form.modulus(values, heights)
        soft, stiff = (values[name] for name in LASTING)
        lasting = soft + weight * (stiff - soft)
        inputs, local, mean_weights = path_inputs(path.nodes, modulus * lasting, values, radius)

        def rows(of_form: Floats, slope: Floats) -> Floats:
            """Stack the derivatives in the columns' order, with zeros for those by `LASTING`."""
            of_position = [slope / radius, slope * path.nodes]
            return np.vstack(
                [np.reshape(of_form, (-1, len(z))), np.zeros((2, len(z))), of_position]
            )

        of_weight = rows(
            spectrum.stiff_weight_derivatives(self.form, values, z),
            (above - weight) / _DIFFERENCE_STEP,
        )
        of_modulus = rows(
            np.array(self.form.derivatives(values, z)), (next_modulus - modulus) / _DIFFERENCE_STEP
        )
        sides, by_sides = np.array([1 - weight, weight]), np.array([-of_weight, of_weight])
        of_lasting = of_weight * (stiff - soft)
        of_lasting[-4:-2] = sides
        sides = sides[:, None]
        relative = np.hstack([sides, by_sides - sides * of_lasting / lasting]) / lasting
        absolute = np.hstack([sides, by_sides + sides * of_modulus / modulus]) / lasting
        return relative, absolute * local * np.exp(inputs - path.inputs)[: len(z)], mean_weights

    def _networks(
        self, path: Path, values: Values, history: History, history_basis: _HistoryBasis
    ) -> Floats:
        """Return what the transient networks add, as (time, observable, column).

        The columns are the value, and its derivatives by the stretches, by the parameters of
        `Permanent`, by the position and ln A, and by the shares.
        """
        assert path.memory is not None
        shares, count = self.spectrum.shares(values, *SIDES), len(history_basis.time)
        relative, absolute, mean_weights = self._network_moduli(path, values, history)
        # The shape is (degree when observed, degree when formed, observable, side, column).
        moments = np.concatenate(
            [
                np.tensordot(path.memory[:, :, :-1], relative, (3, 2)),
                np.tensordot(path.memory[:, :, -1:], absolute, (3, 2)),
            ],
            axis=2,
        )
        seen, faded = -history_basis.basis[..., :-1], history_basis.faded
        # The shape is (time, variant, degree, observable, side).
        at_frames = np.tensordot(seen, moments[..., 0], 1)
        summed = np.tensordot(shares, faded, 1)
        variants = np.einsum("tvbos,stvb->tov", at_frames, summed)
        variants[..., 1:] = (variants[..., 1:] - variants[..., :1]) / _DIFFERENCE_STEP
        pairs = seen[:, 0, :, None, None] * summed[:, :, 0].transpose(1, 2, 0)[:, None]
        by_fields = np.tensordot(pairs, moments[..., 1:], ((1, 2, 3), (0, 1, 3)))
        by_shares = (
            at_frames[:, 0].transpose(0, 2, 3, 1) @ faded[:, :, 0].transpose(1, 2, 0)[:, None]
        )

        # The transient networks also resist the migration and the modes, which therefore creep.
        local, times = relative @ mean_weights, np.array(self.spectrum.times)
        creep = Creep(local[:, 0] @ shares, times)
        resisted = hereditary_integral(
            history_basis.time, creep(history_basis.time, variants[:, :-1, 0]), times
        )
        resisted = resisted.transpose(1, 2, 0)
        by_fields[:, :-1] -= resisted @ (shares.T @ local[:, 1:])
        by_shares[:, :-1] -= resisted[:, :, None] * local[:, :1]
        columns = np.dstack([variants, by_fields, by_shares.reshape(count, 4, -1)])
        columns[:, :-1] = creep(history_basis.time, columns[:, :-1])
        return columns

    def _quasi_linear(
        self, values: Values, coefficients: Floats, history_basis: _HistoryBasis, rows: np.ndarray
    ) -> dict[str, Floats]:
        """Return what the quasi-linear shares add to the pressure in each frame, in kPa.

        The key "values" holds that pressure. Each other key holds the derivative by that name.
        """
        names, shares = column_names(self._permanent), self.spectrum.shares(values, "pressure")[0]
        jacobian = dict(zip(names, coefficients[:, -1, 2:].T, strict=True))
        # The surface tension does not relax.
        laplace = jacobian.pop("surface_tension_mn_m") * values.get("surface_tension_mn_m", 0.0)
        elastic, jacobian["log_radius"] = (
            coefficients[:, -1, 0] - laplace,
            jacobian["log_radius"] + laplace,
        )
        terms = history_basis.faded[:, rows] - np.multiply.outer(
            self.spectrum.unrelaxed, history_basis.basis[rows]
        )
        summed = np.tensordot(shares, terms, 1)
        value, *perturbed = (summed @ elastic).T
        return (
            {"values": value}
            | dict(zip(_BY_STRETCH, (perturbed - value) / _DIFFERENCE_STEP, strict=True))
            | dict(zip(jacobian, np.array([*jacobian.values()]) @ summed[:, 0].T, strict=True))
            | dict(zip(self.spectrum.names("pressure"), terms[:, :, 0] @ elastic, strict=True))
        )

    def corrected(self, values: Values, histories: Sequence[History]) -> Self:
        """Return a copy with the defect correction for arguments near those of the last solve.

        The defect is the result of stepping the finite elements through time, less the first-order
        approximation. Every history must have times.
        """
        kept = [name for name in self.spectrum.names(*SIDES) if values[name] > _LEAST_SHARE]
        if not kept:
            return replace(self, defects={})
        values = {**values, **dict.fromkeys(set(self.spectrum.names(*KINDS)) - set(kept), 0.0)}
        lasting = self.spectrum.with_lasting(values)
        coarse, defects = [self._on_steps(history) for history in histories], {}
        tasks = [self._task(values, history) for history in coarse]
        for index, stepped in self.workers.values(_step_through_time, tasks):
            history = coarse[index]
            assert history.time is not None
            rows, variants = np.arange(len(history.time)), np.c_[(history.log_stretch,) * 4]
            approximation = self._predict(
                lasting, history, history.time, variants, rows, np.ones(len(rows))
            )
            defect = self._blend_by_grip([each[..., None] for each in stepped], values)[0][..., 0]
            defect -= approximation.values / np.where(_IS_PRESSURE, values["modulus_kpa"], 1)
            # Past a step that fails, the last defect is kept.
            if (reached := np.isfinite(defect).all(axis=1)).any():
                defects[history.name] = history.time[reached], defect[reached]
            self.done(1)
        return replace(self, defects=defects)

    def _on_steps(self, history: History) -> History:
        """Return the history at the ends of the time steps that a correction takes."""
        assert history.time is not None
        time, log_stretch, _ = fine_grid(history.time, history.log_stretch)
        states = np.vstack(
            [log_stretch, hereditary_integral(time, log_stretch, np.array(self.spectrum.times))]
        )
        rows = corners(time, states.T, _MAX_DEPARTURE, _LONGEST_STEP)
        log_stretch = np.maximum(log_stretch[rows], _LEAST_LOG_STRETCH)
        return replace(history, time=time[rows], log_stretch=log_stretch)


def _step_through_time(task: Task) -> list[Floats]:
    """Step the finite elements through the task's history, and return an array (time, observable).

    It is returned in a list, with a second one for the cavity without its needle if it has one. The
    pressure is over Ḡ. Rows from a failed step onward are NaN.
    """
    form, values, history = task.form, task.values, task.history
    assert isinstance(form, Permanent) and history.time is not None
    shares, stretch = form.spectrum.shares(values, *SIDES).T, np.exp(history.log_stretch)
    # The gel has come to rest at its first stretch.
    steps = [[step] for step in zip(np.diff(history.time, prepend=-np.inf), stretch, strict=True)]

    def modulus(share: Floats, z: Floats) -> Floats:
        weight = form.spectrum.stiff_weight(form.form, values, z)
        return form.form.modulus(values, z) * (share[0] + weight * (share[1] - share[0]))

    results: list[Floats] = []
    for each in [task] if task.domain.needle is None else [task, task.without_needle()]:
        problem = scaled_problem(each)
        body = Body(problem.case, problem.case.mesh(task.degree, 1.0), thin_layers=problem.is_sharp)
        pairs = [pair for pair in zip(shares, form.spectrum.times, strict=True) if pair[0].any()]
        networks = [(problem.scaled(partial(modulus, share)), tau) for share, tau in pairs]
        with np.errstate(all="ignore"):
            curves = stepped_curves(body, networks, steps, stretch, _TOLERANCE)
        unit = problem.scaled(np.ones_like)(np.zeros(1))
        results.append(cavity_solves.observables_of(curves) / np.where(_IS_PRESSURE, unit, 1))
    return results
