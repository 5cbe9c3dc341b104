"""The entry point of the `cavityscope` command, and of `python -m cavityscope`."""

from cavityscope.cli import interrupts


def run() -> None:
    """Run the command line. Ctrl-C is handled from before its libraries are imported."""
    with interrupts.handled():
        from cavityscope.cli.main import main

        main()


if __name__ == "__main__":
    run()
