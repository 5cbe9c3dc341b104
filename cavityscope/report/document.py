"""Fill a template and write it as one self-contained page."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from cavityscope._version import __version__
from cavityscope.io.output import write_file


def write_page(folder: Path, template: str, **values: Any) -> None:
    environment = Environment(
        loader=PackageLoader("cavityscope.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    write_file(
        folder / "report.html",
        environment.get_template(template).render(version=__version__, **values),
    )
