"""From migration curves to the gradient's parameters. Sees tables, never images."""
