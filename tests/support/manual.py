"""The blocks of code in the manual's pages."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
EVERY_PAGE = sorted(
    str(path.relative_to(ROOT).as_posix())
    for pattern in ("README.md", "docs/**/*.md", "protocols/**/*.md", "datasets/**/*.md")
    for path in ROOT.glob(pattern)
)
MANUAL = [page for page in EVERY_PAGE if re.match(r"README|docs/(tutorial|how-to|reference)", page)]
# These set up an environment or a cluster; the tests already run in one.
SET_UP = ("python3 -m venv ", ". .venv/", "pip install ", ".venv/bin/pip ", ".venv/bin/pytest ")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    #: The paragraph before it, on one line.
    lead: str
    language: str
    code: str

    @property
    def is_template(self):
        return self.lead.startswith("**Template:**")

    @property
    def file_name(self):
        """The name under which the reader is told to save the block."""
        name = re.search(r"Save as `(.+)`:$", self.lead)
        assert name, f"This block is neither run, saved nor a template:\n{self.code}"
        return name[1]

    def commands(self):
        """The arguments of each call of cavityscope."""
        for line in re.split(r"\n| && ", self.code.replace("\\\n", "").strip()):
            if not line.startswith(SET_UP) and not (self.is_template and line.startswith("dask ")):
                program, *arguments = shlex.split(line, comments=True)
                assert program in ("cavityscope", ".venv/bin/cavityscope"), line
                yield arguments


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    source = read(page)
    for match in FENCE.finditer(source):
        lead = source[: match.start()].rstrip().rpartition("\n\n")[2]
        yield Block(" ".join(lead.split()), *match.groups())
