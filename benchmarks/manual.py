"""Follow the manual as a user would, with cavityscope installed from a wheel and from a git URL.

    python benchmarks/manual.py [wheel] [git]

Each source is the last commit, and is installed in a new environment. Each page is followed in an
empty folder, by a real shell. Templates are left out, since they need a user's own files, and so
are the README's two commands, which need a checkout. The exit status is 1 if any page fails.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.manual import MANUAL, ROOT, SET_UP, blocks

# Older releases of pip refuse a URL with no host.
URL = f"cavityscope @ git+{ROOT.as_uri().replace('file://', 'file://localhost')}"


def install(source, folder):
    """Make an environment in `folder`, and return the variables with which to run in it."""
    subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "CAVITY"))}
    variables["PATH"] = f"{folder / 'env' / 'bin'}{os.pathsep}{os.defpath}"

    def pip(*arguments):
        subprocess.run(["pip", "--quiet", *arguments], check=True, cwd=folder, env=variables)

    if source == "wheel":
        pip("wheel", "--no-deps", URL)
    pip("install", *(folder.glob("*.whl") if source == "wheel" else [URL]))
    return variables


def steps(page):
    """Yield the commands with which a reader follows a page, each with what it reads."""
    python = ""
    for block in blocks(page):
        if block.is_template or block.code.startswith(SET_UP) or block.language == "text":
            continue
        if block.language == "sh":
            yield ["bash", "-e"], block.code
        elif block.language == "python":
            python += block.code  # a block may use the names of those before it
            yield ["python", "-"], python
        else:
            yield ["tee", block.file_name], block.code


def follow(page, folder, variables):
    """Return the output of the first step of the page that fails, or None if none does."""
    for command, text in [(["cavityscope", "examples"], ""), *steps(page)]:
        done = subprocess.run(
            command, input=text, cwd=folder, env=variables, capture_output=True, text=True
        )
        if done.returncode:
            return f"{text}\n{done.stdout}\n{done.stderr}"
    return None


def main():
    failures = 0
    for source in sys.argv[1:] or ["wheel", "git"]:
        with tempfile.TemporaryDirectory() as work:
            variables = install(source, Path(work))
            for page in (page for page in MANUAL if any(steps(page))):
                start = time.monotonic()
                failure = follow(page, tempfile.mkdtemp(dir=work), variables)
                verdict = f"fails:\n{failure}" if failure else "works"
                print(f"{source}: {page} {verdict} ({time.monotonic() - start:.0f} s)", flush=True)
                failures += bool(failure)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
