"""The report of `study`."""

from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from cavityscope._listing import joined
from cavityscope.io.output import write_file
from cavityscope.recover.study.records import QUANTITIES, Study, is_closed
from cavityscope.report.charts import Chart, render
from cavityscope.report.checks import things_to_check
from cavityscope.report.prose import value_and_interval
from cavityscope.report.style import legend, shortened
from cavityscope.report.templating import fill_page

_TITLES = {"gamma": "Contrast Γ", "length_um": "Length L", "mean_kpa": "Mean modulus Ḡ"}
_ROW_HEIGHT = 0.17  # inches for each line of a forest plot


def study_html(folder: Path, study: Study, *, export: bool) -> str:
    """Return the text of `report.html`. With `export`, the figures and methods go into `folder`."""
    keys = [key for key in QUANTITIES if any(getattr(group, key) for group in study.groups)]
    draw = partial(render, export_to=folder / "figures" if export else None)
    if export:
        write_file(folder / "methods.txt", study.methods + "\n")
    return fill_page(
        "study.html",
        title=study.name,
        study=study,
        verdict=_verdict(study),
        labels={key: QUANTITIES[key] for key in keys},
        value_and_interval=value_and_interval,
        link=lambda specimen: quote(f"{specimen.folder}/report.html"),
        profiles=[draw(chart) for chart in _profile_charts(study)],
        forests=[draw(_forest_chart(study, key)) for key in keys],
        checks=things_to_check(study.warnings),
        methods=study.methods,
    )


def _verdict(study: Study) -> str:
    """Return the report's opening sentence, which says whether any groups differ."""
    tested = [each for each in study.comparisons if each.p_value is not None]
    keys = {each.quantity for each in tested if (each.p_value or 0) < study.level}
    if symbols := [label.split()[0] for key, label in QUANTITIES.items() if key in keys]:
        return f"At least two groups differ in {joined(symbols)}."
    if tested:
        return "No difference between the groups is detected."
    quoted = sum(len(group.specimens) for group in study.groups)
    return (
        f"{quoted} of {len(study.specimens)} specimens can be quoted. No groups could be compared."
    )


def _profile_charts(study: Study) -> list[Chart]:
    """Return a list with the chart of all specimens' profiles, or an empty one if none has any."""
    tables = [
        pd.DataFrame({"specimen": each.name, "group": each.group, **each.profile})
        for each in study.specimens
        if each.profile
    ]
    if not tables:
        return []
    table = pd.concat(tables, ignore_index=True)
    return [
        Chart(
            "profiles",
            "The stiffness of every specimen",
            partial(_draw_profiles, study, table),
            table,
        )
    ]


def _draw_profiles(study: Study, table: pd.DataFrame, ax: Axes) -> None:
    """Draw each specimen's G(z) in its group's style: in kPa if all have it, else relative."""
    in_kpa, lines = "kpa" in table and table["kpa"].notna().all(), {}
    for index, group in enumerate(study.groups):
        for _, rows in table[table["group"] == group.name].groupby("specimen"):
            style: dict[str, Any] = {
                "color": f"C{index % 10}",
                "ls": ("-", "--", "-.", ":")[index % 4],
            }
            (lines[group.name],) = ax.plot(
                rows["z_um"], rows["kpa" if in_kpa else "relative"], lw=1.1, **style
            )
    legend(ax, list(lines.values()), list(lines))
    ax.set_xlabel("distance from the midplane toward the stiff side (µm)")
    ax.set_ylabel(
        "shear modulus G (kPa)" if in_kpa else "G relative to its mean among the cavities"
    )
    ax.set_ylim(bottom=0)


def _forest_chart(study: Study, key: str) -> Chart:
    """Return the forest plot of the quantity `key`, with each specimen and each group's mean.

    Estimates whose interval has an open end are left out.
    """
    rows = []
    for group in study.groups:
        members = [(each.name, each) for each in study.specimens if each.name in group.specimens]
        for name, record in [*members, (None, group)]:
            if is_closed(estimate := getattr(record, key)):
                rows.append({"group": group.name, "specimen": name} | vars(estimate))
    table = pd.DataFrame(rows)
    height = max(2.4, 0.8 + _ROW_HEIGHT * (len(table) + table["group"].nunique()))
    return Chart(
        f"forest-{key}",
        _TITLES[key],
        partial(_draw_forest, study, table, key),
        table,
        height=height,
    )


def _draw_forest(study: Study, table: pd.DataFrame, key: str, ax: Axes) -> None:
    """Draw each row's interval, with a dot for a specimen and a diamond for a group's mean."""
    order, heights = [group.name for group in study.groups], []
    for number, row in enumerate(table.itertuples()):
        is_mean, colour = pd.isna(row.specimen), f"C{order.index(row.group) % 10}"
        heights.append(-number - 0.7 * order.index(row.group))
        ax.plot([row.low, row.high], [heights[-1]] * 2, color=colour, lw=2 if is_mean else 1)
        ax.plot(
            row.value, heights[-1], "D" if is_mean else "o", color=colour, ms=6 if is_mean else 3
        )
    names = table["specimen"].where(table["specimen"].notna(), "mean of " + table["group"])
    ax.set_yticks(heights, shortened(names.tolist()), parse_math=False)
    ax.tick_params(axis="y", length=0, labelleft=False, labelright=True)
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(QUANTITIES[key])
    if table["high"].max() > 10 * table["low"].min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="x", color="0.9")
