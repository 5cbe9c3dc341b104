"""What the stack tests share."""

import json

import numpy as np
from click.testing import CliRunner

from cavityscope.cli.info_command import info
from cavityscope.io.stacks.stack import open_stack


def load(source, **options):
    """The stack, closed again, and all of its frames."""
    with open_stack(source, **options) as stack:
        return stack, np.array([stack.read(index) for index in range(stack.frames)])


def says(stack, words):
    return any(words in note for note in stack.notes)


def run(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def info_json(*arguments):
    return json.loads(run(info, "--json", *arguments))
