"""Fill a template, to make one self-contained page."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from cavityscope._flags import with_flags
from cavityscope._version import __version__
from cavityscope.report.checks import MOST_SHOWN


@cache
def _environment() -> Environment:
    """Return the Jinja environment, which escapes HTML and raises on an undefined variable."""
    environment = Environment(
        loader=PackageLoader("cavityscope.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["with_flags"], environment.globals["most_checks"] = with_flags, MOST_SHOWN
    return environment


def compile_templates() -> None:
    """Compile all templates ahead of time, so that the first page need not wait for that."""
    environment = _environment()
    for name in environment.list_templates(extensions=["html", "css", "js"]):
        environment.get_template(name)


def fill_page(template: str, **values: Any) -> str:
    """Return the HTML of the named file in `templates/`, rendered with `values`."""
    return _environment().get_template(template).render(version=__version__, **values)
