"""One small synthetic network, and the many ways in which a table of it gets saved."""

import bz2
import gzip

import numpy as np
import pandas as pd

DAYS = pd.date_range("2001-01-01", periods=40)
IDS = ["007", "012"]
NAMES = ["tasmin", "tasmax", "pr"]
HEADINGS = {"tasmin": "Tmin (°C)", "tasmax": "Tmax (°C)", "pr": "Precip (mm)"}
PLACES = pd.DataFrame(
    {"station": IDS, "lat": [47.378, 46.25], "lon": [8.566, -6.13], "elevation": [1556.0, 411.0]}
)


def make_truth():
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([IDS, DAYS], names=["station", "date"])
    draws = rng.normal([-2, 9, 0], [4, 3, 7], (len(index), 3))
    frame = pd.DataFrame(draws, index, NAMES).round(1)
    frame["pr"] = frame["pr"].clip(lower=0)
    frame.iloc[3, 1] = np.nan
    return frame


TRUTH = make_truth()
LONG = TRUTH.rename(columns=HEADINGS).reset_index()
CSV = LONG.to_csv(index=False, lineterminator="\n")


def table(**options):
    return LONG.to_csv(index=False, **options)


def in_parts(**parts):
    return LONG.drop(columns="date").assign(**parts).to_csv(index=False)


def by_day_of_month():
    long = TRUTH.rename(columns=HEADINGS).stack().rename_axis(index={None: "element"})
    long = long.rename("value").reset_index()
    long = long.assign(year=2001, month=long.date.dt.month, day=long.date.dt.day)
    wide = long.pivot(index=["station", "year", "month", "element"], columns="day", values="value")
    return wide.add_prefix("d").to_csv()


def by_variable_and_station(form):
    wide = TRUTH.unstack("station")
    wide.columns = [form.format(v=v, s=s, u="mm" if v == "pr" else "degC") for v, s in wide.columns]
    return wide.to_csv()


WHEN = LONG.date.dt
BODY = CSV.partition("\n")[2]
SAVED = {
    "plain": CSV,
    **{code: CSV.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "dos code page": CSV.encode("cp850"),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "bzip2": bz2.compress(CSV.encode()),
    "crlf": CSV.replace("\n", "\r\n") + "\x1a",
    "cr": CSV.replace("\n", "\r"),
    "decimal commas": table(sep=";", decimal=","),
    "quoted decimal commas": table(decimal=","),
    "three decimals": table(sep=";", decimal=",", float_format="%.3f"),
    "tabs": table(sep="\t"),
    "bars": table(sep="|"),
    "blanks": table(sep="\t", na_rep="NA").replace("\t", "   "),
    "quoted": table(quoting=1),
    "padded": table(quoting=1).replace(",", " ,  "),
    "row numbers": LONG.to_csv(),
    "upper case": CSV.upper(),
    "preamble": 'sep=,\nA 5" gauge, daily data\nDate,2020-01-01\nYear,2001\n\n,,,,\n' + CSV,
    "padded title": 'Daily data,,,,\n"Source: synthetic, 2020",,,,\n,,,,\n' + CSV,
    "prose under a key": "Date,of export,,,\nMarch 2020 or so,,,,\n" + CSV,
    "R's write.table": LONG.set_axis(LONG.index * 2 + 7).to_csv(
        sep=" ", quoting=2, index_label=False, na_rep="NA"
    ),
    "commented header": "# made up\n# " + CSV,
    "empty rows": CSV.replace("\n", "\n\n,,,,\n# note\n"),
    "trailing delimiters": CSV.replace("\n", ",,\n"),
    "footer": CSV + "\nSource: synthetic 2020\n",
    "joined files": CSV + CSV,
    "shuffled": LONG.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(index=False),
    "wrapped heading": CSV.replace("Tmin (°C)", '"Tmin\n(°C)"'),
    "row of units": "station,date,tmin,tmax,prcp\n,yyyy-mm-dd,[degC],°C,mm/day\n" + BODY,
    "units in a legend": "tn = Lowest (in degC)\ntx : in °C\nrr : Sum [mm]\nid,date,tn,tx,rr\n"
    + BODY,
    "units in prose": "Temperatures in Celsius, rain in mm\nsite,date,tn,tx,rr\n" + BODY,
    "other words": "Site ID,Datum,Min Temp [C],temperature_2m_max_degC,rainfall in mm\n" + BODY,
    "unnamed dates": CSV.replace("date", "päivä"),
    "other columns": LONG.assign(tmax_flag="A", rain=1, note="x, y").to_csv(index=False),
    "protected ids": CSV.replace("007,", '="007",'),
    "true minus": CSV.replace(",-", ",\N{MINUS SIGN}"),
    "trace": CSV.replace(",0.0\n", ",T\n"),
    **{f"gap {m}": table(na_rep=m) for m in ("NA", "#N/A", "-", "M", "-9999", "-99.9", "999.9")},
    "stated gap": "Missing values are -77\n" + table(na_rep="-77.0"),
    **{
        form: table(date_format=form)
        for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%Y")
    },
    **{
        form: table(date_format=form)
        for form in ("%B %d, %Y", "%a, %d %b %Y", "%Y-%m-%dT09:00:00+01:00", "%m/%d/%Y 7:00 AM")
    },
    "year, month, day": in_parts(Year=WHEN.year, Month=WHEN.month_name(), Day=WHEN.day),
    "day of year": in_parts(year=WHEN.year, doy=WHEN.dayofyear),
    "one value a row": LONG.melt(["station", "date"]).to_csv(index=False),
    "variable_station": by_variable_and_station("{v}_{s} ({u})"),
    "station variable": by_variable_and_station("{s} {v} [{u}]"),
    "two levels": TRUTH.rename(columns=HEADINGS).unstack("station").to_csv(),
    "stations across": LONG.melt(["station", "date"])
    .pivot(index=["date", "variable"], columns="station", values="value")
    .to_csv(),
    "dates across": LONG.melt(["station", "date"])
    .pivot(index=["station", "variable"], columns="date", values="value")
    .to_csv(),
}


def assert_truth(ds, names=NAMES, atol=1e-5):
    assert list(ds.data_vars) == names
    assert ds.station.values.tolist() == IDS
    np.testing.assert_array_equal(ds.time, DAYS)
    for name in names:
        np.testing.assert_allclose(ds[name], TRUTH[name].unstack(), rtol=0, atol=atol)


def assert_places(ds):
    for name in ("lat", "lon", "elevation"):
        np.testing.assert_allclose(ds[name], PLACES[name], atol=1e-3)
