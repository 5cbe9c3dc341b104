"""Hooks with which MkDocs builds the site from the same Markdown that the repository shows."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import cavityscope

ROOT = Path(__file__).parents[1]
PAGES = (
    "README.md",
    "LICENSE",
    "CITATION.cff",
    "docs/**/*.md",
    "docs/*.ipynb",
    "docs/images/*.png",
    "docs/site.css",
    "protocols/**/*.md",
    "protocols/**/*.toml",
    "datasets/*.md",
)
EQUATION = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.MULTILINE | re.DOTALL)


def on_files(files, config):
    """Lay the pages out as in the repository, so that their relative links hold."""
    of_theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = sorted(path.relative_to(ROOT) for pattern in PAGES for path in ROOT.glob(pattern))
    own = [File(path.as_posix(), str(ROOT), config.site_dir, False) for path in paths]
    api = File.generated(config, "docs/reference/api.md", content=api_page())
    return Files([*of_theme, *own, api])


def api_page():
    """Return a page on which mkdocstrings expands the docstring of each public name."""
    public = {name: getattr(cavityscope, name) for name in cavityscope.__all__ if name[0] != "_"}
    ordered = sorted(public.items(), key=lambda item: (isinstance(item[1], type), item[0]))
    entries = [f"::: {member.__module__}.{name}" for name, member in ordered]
    lead = (
        "# Functions and classes\n\nImport each from `cavityscope`. See also [Python](python.md)."
    )
    return "\n\n".join([lead, *entries])


def on_page_markdown(markdown, **_):
    """Turn equations into MathML, which browsers draw with no script and no network."""
    return EQUATION.sub(lambda found: f"<p>{convert(found[1], display='block')}</p>", markdown)
