"""An option is declared once, and becomes a key, a flag and a described parameter."""

import inspect
from dataclasses import dataclass

import click
import pytest
from click.testing import CliRunner

from cavityscope import InputError
from cavityscope.cli.common import flags_of
from cavityscope.io.recovery_keys import parse_options
from cavityscope.options import Dish, option, takes_options


@dataclass(frozen=True, kw_only=True)
class Lidded(Dish):
    lid_z_um: float | None = option("position", "The z of a lid.")


def test_one_declaration_gives_the_flag_the_key_and_the_help():
    @click.command()
    @flags_of(Lidded)
    def command(**options):
        click.echo(Lidded(**parse_options(Lidded, options, "Test")).lid_z_um)

    @takes_options(Lidded)
    def function(**options):
        """Parameters
        **options
        end
        """

    assert CliRunner().invoke(command, ["--lid-z", "2 mm"]).output == "2000.0\n"
    assert "The z of a lid." in CliRunner().invoke(command, ["--help"]).output
    assert "lid_z" in inspect.signature(function).parameters and "lid_z\n" in function.__doc__
    with pytest.raises(InputError, match=r"Test: .*Did you mean 'lid_z'"):
        parse_options(Lidded, {"lidz": "2 mm"}, "Test")
