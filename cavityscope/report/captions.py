"""What each figure shows, and what to look for in it."""

_FITTED = "Marks are measured and lines are fitted. The residuals beneath should show no trend."
_FOREST = (
    "Dots are specimens with the 95 % intervals of their own fits. A diamond is a group's mean, "
    "whose interval includes the scatter between its specimens."
)
#: Each key is the start of a chart's name. The first key that matches is used.
_CAPTIONS = {
    "profiles": "One line for each specimen, in the colour of its group. Their midplanes "
    "are aligned, and their stiff sides are on the right.",
    "profile": "The shear modulus G along the gradient, with its 95 % band. The ticks at the "
    "bottom mark the cavities' positions.",
    "resolution": "The width of the finest feature of the stiffness that the data would show.",
    "field": "Each cavity at its largest, with its displacement magnified. The measured and the "
    "fitted arrow should agree. Darker gel is stiffer.",
    "gamma-time": "The ratio of the stiff side's modulus to the soft side's, against the time "
    "since a deformation.",
    "modulus-time": "The mean shear modulus, against the time since a deformation.",
    "fit-joint": f"The migration η is the centroid's shift divided by the radius. {_FITTED}",
    "fit-x": f"The centroid's shift across z. {_FITTED}",
    "fit-a2": f"The mode a₂ is positive where a cavity is elongated along z. {_FITTED}",
    "fit-a3": f"The mode a₃ measures how egg-shaped a cavity is. {_FITTED}",
    "fit-pressure": _FITTED,
    "fit-step1": "How fast each cavity begins to migrate, against its position. The peak of the "
    "line is the roadmap's midplane.",
    "fit-step2": "The migration of a large cavity, divided by that of the model for a sharp step. "
    "The slope α gives Γ = (1 + α)/(1 − α).",
    "fit-step3": "The migration of a small cavity, divided by that of the model for a gradual "
    "change. The slope α/L gives L.",
    "radius": "The radius aᵥ of the sphere with the cavity's volume. Rings mark doubtful frames.",
    "migration-time": "A cavity that goes on migrating during a hold shows relaxation or drift.",
    "migration": "How far the centroid has moved as the cavity grows. Bars are standard errors.",
    "mode": "The wall's departure from a sphere, as Legendre amplitudes divided by the radius.",
    "pressure-time": "A pressure that falls during a hold shows relaxation. A cross marks a tear.",
    "pressure-radius": "Filled marks are loading and holds, and open marks are unloading.",
    "contours": "The fitted wall in successive frames, from dark to light, in pixels of the image.",
    "forest": _FOREST,
}
_TRIALS = (
    "Each dot is one trial's estimate minus the true value. The scale is logarithmic beyond 1 %."
)


def caption_of(name: str) -> str:
    """Return the caption of the chart with that name.

    A name that is not listed belongs to a chart of `validate`. Those share one caption.
    """
    return next((text for start, text in _CAPTIONS.items() if name.startswith(start)), _TRIALS)
