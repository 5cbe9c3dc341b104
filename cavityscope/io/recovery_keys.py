"""What a user can say of the recovery, in an experiment file, as options or from Python."""

from typing import Annotated

from cavityscope.io.options import Keys, as_typed, parsed_by
from cavityscope.io.tables.units import length_um


class Recovery(Keys):
    """The keys of an experiment file's [recovery] table."""

    midplane: Annotated[str | None, parsed_by(as_typed(length_um))] = None
    model: str | None = None
    profile: str | None = None
    min_stretch: float | None = None
    max_stretch: float | None = None
    weighted: bool | None = None
    keep_cracked: bool | None = None
