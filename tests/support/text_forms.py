"""A table in each form that people and spreadsheets save, and a clean experiment file."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd

NEEDED = ("cavity", "a_v_um", "z_um")
HEADER = "cavity,a_v_um,z_um,pressure_kpa"
BODY = (
    "Größe 1,50.25,-120.5,0\nGröße 1,75.125,-123.75,4.5\nb,1000.5,10.25,\nb,2250.5,-1285.5,6.25\n"
)
CLEAN = f"{HEADER}\n{BODY}"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "cavity": ["Größe 1", "Größe 1", "b", "b"],
        "a_v_um": [50.25, 75.125, 1000.5, 2250.5],
        "z_um": [-120.5, -123.75, 10.25, -1285.5],
        "pressure_kpa": [0, 4.5, np.nan, 6.25],
    }
)


def workbook(*sheets, **named):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in [*((None, rows) for rows in sheets), *named.items()]:
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


ROWS = [list(EXPECTED), *EXPECTED.astype(object).where(EXPECTED.notna(), None).to_numpy().tolist()]
IN_MM = EXPECTED.set_index("cavity").mul([1e-3, 1e-3, 1e3])
FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.replace("_um", "_µm").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "utf-8 with a line in cp1252": f"Größe é\n{HEADER}\n{BODY[:23]}".encode()
    + BODY[23:].encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1000,", "1.000,").replace("1285,", "1.285,"),
    "thousands commas": CLEAN.replace("1000.5", '"1,000.5"'),
    "thousands spaces": GERMAN.replace("1000,", "1\u202f000,"),
    "semicolons and points": CLEAN.replace(",", ";"),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Gel 3, measured on Monday\n\nz in um; cavity by number\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "repeated header": CLEAN.replace("\nb,1000", f"\n{HEADER}\nb,1000"),
    "case and spacing": " Cavity , A V (µm),Z [μm],PRESSURE / kPa\n" + BODY,
    "spaces in cells": CLEAN.replace(",", " , "),
    "units row": "cavity,a_V,z,pressure_kpa\n,µm,(um),kPa\n" + BODY,
    "a name stored in two ways": CLEAN.replace("Größe 1,75", "Gro\u0308ße\u00a01,75"),
    "units row of dashes": f"{HEADER}\n,-,-,-\n{BODY}",
    "units in cells": re.sub(r"(?m)(,[\d.]+)$", r"\1 kPa", CLEAN).replace("_kpa", ""),
    "spaces": EXPECTED.to_csv(sep=" ", index=False, na_rep="NA"),
    "summary": CLEAN + "Mean,844.1,-379.9,3.6\nSD,1000,600,3\n",
    "full-width digits": CLEAN.replace("50.25", "５０．２５"),
    "true minus": CLEAN.replace("-", "−"),
    "marked gap": CLEAN.replace("10.25,", "10.25,#N/A"),
    "mm and Pa": IN_MM.set_axis(["a_v_mm", "z (mm)", "pressure_Pa"], axis=1).to_csv(),
    "other order": EXPECTED.iloc[:, ::-1].to_csv(),
    "other columns": EXPECTED.assign(
        **{"Δz (µm)": 7, "time_stamp": "9:15", "note": 'a "b",\nc'}
    ).to_csv(index=False),
    "xlsx": workbook(ROWS),
    "xlsx with a title on its second sheet": workbook([["notes"]], [["Gel 3"], [], *ROWS]),
    "xlsx of text": workbook([line.split(";") for line in GERMAN.splitlines()]),
}


def saved(folder, content):
    path = folder / "curves.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


EXPERIMENT = """\
name = "gél 3"

[defaults]
axis = "up"
pixel_size = "2.5 um"
stage_z = "0 um"

[recovery]
max_stretch = 1.5

[[cavity]]
name = "a"
stack = "data/table/a.tif"
stage_z = "-350 um"
exclude = [1, "3-4"]

[[cavity]]
stack = "data/new/b.tif"
z = "1200 um"
axis = "down"
log = "runs/u1.csv"
"""
