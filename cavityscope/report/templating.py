"""Fill a template, to make one self-contained page."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from cavityscope._version import __version__


def fill_page(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("cavityscope.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(version=__version__, **values)
