from support.sample import no_report, sample  # noqa: F401
