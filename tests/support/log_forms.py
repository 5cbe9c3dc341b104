"""One log in each form that loggers write: 1.25 kPa at frame 0, and 0.5 kPa more each second.

It begins 2 s before frame 0, which is at 23:59:57.25 on 4 March 2026, and so passes midnight.
"""

from datetime import UTC, datetime, timedelta, timezone

START = datetime(2026, 3, 4, 23, 59, 57, 250_000)
SECONDS = range(-2, 9)
EPOCH = START.replace(tzinfo=UTC).timestamp()
AT_START = {"log_start": "23:59:57.25"}
TWO_IN = {"log_start": 2}


def lines(header, row, seconds=SECONDS):
    """`row` takes the log's own seconds, the pressure in kPa, and the date and time."""
    rows = [row(t + 2, 1.25 + t / 2, START + timedelta(seconds=t)) for t in seconds]
    return "".join(f"{line}\n" for line in [header] * bool(header) + rows)


def clock(moment):
    return f"{moment:%H:%M:%S.%f}"[:-3]


def labview(columns="One", unit="kPa", parts=(SECONDS,), restart=False):
    text = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
        f"X_Columns\t{columns}\nDate\t2026/03/04\nTime\t23:50:00\n***End_of_Header***\t\n"
    )
    between = "\t\t" if columns == "Multi" else "\t"
    for part in parts:
        began, zero = START + timedelta(seconds=part[0]), (part[0] + 2) * restart
        for key, *values in [
            ("\t\nChannels", 2, ""),
            ("Date", *[f"{began:%Y/%m/%d}"] * 2),
            ("Time", *[f"{began:%H:%M:%S.%f}0000001"] * 2),
            ("Y_Unit_Label", "Deg C", unit),
            ("X_Dimension", "Time", "Time"),
            ("X0", *[f"{part[0] + 2 - zero:.4E}"] * 2),
            ("Delta_X", "1.000000", "1.000000"),
        ]:
            text += f"{key}\t{between.join(map(str, values))}\t\n"
        header, row = {
            "One": ("X_Value\tTemperature\tPressure\tComment", "{0:f}\t21.000000\t{1:f}"),
            "No": ("X_Value\tTemperature\tPressure\tComment", "\t21.000000\t{1:f}"),
            "Multi": ("X_Value\tT\tX_Value\tPressure\tComment", "{2:f}\t21.000000\t{0:f}\t{1:f}"),
        }[columns]
        text += "***End_of_Header***\t\t\n" + lines(
            header, lambda t, p, _, row=row, zero=zero: row.format(t - zero, p, t / 2), part
        )
    return text


def _with(header, row, **keys):
    return lines(header, row), keys


def _in_unit(heading, per_kpa):
    return _with(f"Elapsed Time (s),{heading}", lambda t, p, _: f"{t - 2},{p * per_kpa:.8g}")


_EAST = timezone(timedelta(hours=5, minutes=30))
_HALVES = (range(-2, 3), range(3, 9))
FORMS = {
    **{
        heading: _in_unit(heading, per_kpa)
        for heading, per_kpa in {
            "P (kPa)": 1,
            "Gauge pressure (kPa)": 1,
            "KPA": 1,
            "Pressure in hPa": 10,
            "p_mbar": 10,
            "P (gauge) [Pa]": 1000,
            "pressure (mmHg)": 7.50062,
            "Pressure/Torr": 7.50062,
            "Pressure [cm H2O]": 10.1972,
            "P (inH2O)": 4.01463,
            "Sensor 1 (psig)": 0.145038,
            "pressure (mPa)": 1e6,
            "pressure (MPa)": 1e-3,
            "pressure_mpa": 1e-3,
        }.items()
    },
    "seconds": _with("t (s),kPa", lambda t, p, _: f"{t + 50},{p}", log_start="52"),
    "milliseconds": _with("millis,kPa", lambda t, p, _: f"{t * 1000},{p}", log_start="2000 ms"),
    "stopwatch": _with("Time,kPa", lambda t, p, _: f"0:00:{t:02d},{p}", **TWO_IN),
    "time of day": _with("Time,kPa", lambda _, p, at: f"{clock(at)},{p}", **AT_START),
    "time of day, start with a date": _with(
        "Time (hh:mm:ss),kPa", lambda _, p, at: f"{clock(at)},{p}", log_start=START
    ),
    "newest first": (
        lines("Time,kPa", lambda _, p, at: f"{clock(at)},{p}", SECONDS[::-1]),
        AT_START,
    ),
    "as a spreadsheet cuts it": _with(
        "Time,kPa", lambda _, p, at: f"{clock(at)[3:]},{p}", **AT_START
    ),
    "twelve hours": _with(
        "Timestamp,kPa",
        lambda _, p, at: f"{at:%m/%d/%Y %I:%M:%S.%f} {'AP'[at.hour > 11]}M,{p}",
        log_start="11:59:57.25 pm",
    ),
    "date apart, decimal commas": _with(
        "Date;Time;P [kPa]",
        lambda _, p, at: f"{at:%d.%m.%Y};" + f"{clock(at)};{p}".replace(".", ","),
        log_start=START.time(),
    ),
    "ISO": _with("timestamp,kPa", lambda _, p, at: f"{at.isoformat()},{p}", log_start=START),
    "ISO, start without a date": _with("Date/Time,kPa", lambda _, p, at: f"{at},{p}", **AT_START),
    "ISO with a zone": _with(
        "time,kPa",
        lambda _, p, at: f"{at.replace(tzinfo=UTC).astimezone(_EAST).isoformat()},{p}",
        log_start="2026-03-04T23:59:57.25Z",
    ),
    "epoch": _with("time_s,kPa", lambda t, p, _: f"{EPOCH + t - 2},{p}", log_start=EPOCH),
    "epoch ms": _with(
        "timestamp,kPa",
        lambda t, p, _: f"{1000 * (EPOCH + t - 2):.0f},{p}",
        log_start="2026-03-04T18:59:57.25-05:00",
    ),
    "both clocks, start in seconds": _with(
        "Clock,Elapsed (s),kPa", lambda t, p, at: f"{clock(at)},{t},{p}", **TWO_IN
    ),
    "both clocks, start by the clock": _with(
        "Clock,Elapsed (s),kPa", lambda t, p, at: f"{clock(at)},{t},{p}", **AT_START
    ),
    "a column of units": _with("time_s,Pressure,Unit", lambda t, p, _: f"{t},{p},kPa", **TWO_IN),
    "volts": _with(
        "A,B (V)",
        lambda t, p, _: f"{t / 60},{p / 20}",
        log_columns="time_min=A, pressure_kpa=B (V)*20",
        **TWO_IN,
    ),
    "no header": _with(
        "", lambda t, p, _: f"{t},{p}", log_columns={"time_s": 1, "pressure_kpa": 2}, **TWO_IN
    ),
    "spaces": _with("# Elapsed Time (s)  P (kPa)", lambda t, p, _: f" {t:4} {p:8.3e}", **TWO_IN),
    "LabVIEW": (labview(), AT_START),
    "LabVIEW, start in seconds": (labview(), TWO_IN),
    "LabVIEW with decimal commas": (labview().replace(".", ","), AT_START),
    "LabVIEW with commas": (labview().replace("\t", ","), AT_START),
    "LabVIEW without times": (labview("No", parts=_HALVES), AT_START),
    "LabVIEW with each channel's times": (labview("Multi"), TWO_IN),
    "LabVIEW segments": (labview(parts=_HALVES, restart=True), AT_START),
    "serial monitor": _with(
        "23:59:50.000 -> Sensor ready, firmware 2.1",
        lambda _, p, at: f"{clock(at)} -> Pressure: {p} kPa",
        **AT_START,
    ),
    "serial monitor with a header": _with(
        "23:59:50.000 -> time_ms,pressure_Pa",
        lambda t, p, at: f"{clock(at)} -> {t * 1000},{p * 1000:.0f}",
        **TWO_IN,
    ),
    "serial terminal": _with("", lambda _, p, at: f"[{at}] {p * 10} mbar", **AT_START),
    "serial, named": _with(
        "5 kPa", lambda t, p, _: f"t={t * 1000} ms, T=21.0 °C, P={p:.3f} kPa", **TWO_IN
    ),
    "serial, no units": _with(
        "",
        lambda t, p, _: f"t:{t}\tp:{p:.3f}",
        log_columns="time_s=t,pressure_kpa=p",
        **TWO_IN,
    ),
    "serial, units in names": _with(
        "", lambda t, p, _: f"Time (s): {t} Pressure (kPa): {p}", **TWO_IN
    ),
    "serial, decimal commas": _with(
        "", lambda _, p, at: f"{clock(at)}; P = {p} kPa".replace(".", ","), **AT_START
    ),
    "serial, a line for each sensor": _with(
        "", lambda _, p, at: f"{clock(at)} Temp 21.5 C\n{clock(at)} Pressure {p} kPa", **AT_START
    ),
    "serial, bare": _with("", lambda _, p, at: f"{at.isoformat()},{p},kPa", **AT_START),
    "serial, after noise": (
        b"\x00\xf8\x86\x9c\xfe\r\n" + lines("", lambda t, p, _: f"{t} s {p} kPa\r").encode(),
        TWO_IN,
    ),
    "serial, with remarks": _with(
        "time_s,kPa",
        lambda t, p, _: f"{t},{p}" + "\nPump on\n# 5 nL/s, rising" * (t == 3),
        **TWO_IN,
    ),
    "a month by name": _with(
        "Time,kPa", lambda _, p, at: f"{at.day} Mar 2026 {clock(at)},{p}", log_start=START
    ),
    "a program's log": _with(
        "",
        lambda _, p, at: f"{at:%Y-%m-%d} {clock(at).replace('.', ',')} - INFO - P1={p} kPa | OK",
        **AT_START,
    ),
    "German": _with("Zeit (s);Druck (mbar)", lambda t, p, _: f"{t};{p * 10}", **TWO_IN),
    "any heading": _with("When,P (kPa gauge)", lambda _, p, at: f"{at},{p}", **AT_START),
    "minutes and seconds": _with("Time (mm:ss),kPa", lambda t, p, _: f"0:{t:02d},{p}", **TWO_IN),
    "in two units": _with(
        "Time of day,KPA,PSI", lambda _, p, at: f"{clock(at)},{p},{p * 0.145:.3f}", **AT_START
    ),
    "JSON lines": _with("", lambda t, p, _: f'{{"time_s": {t}, "p_kpa": {p}}}', **TWO_IN),
}
