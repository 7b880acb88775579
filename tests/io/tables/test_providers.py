"""The commands for stations in docs/how-to/providers.md, on simulated files in each provider's layout."""

import gzip
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import gridcal as gc
from gridcal.data.units import convert
from tests.cli.running import run

PAGE = Path(__file__).parents[3] / "docs/how-to/providers.md"
STATIONS = PAGE.read_text().partition("## Station data")[2]
COMMANDS = {words[1]: words for words in map(shlex.split, re.findall(r"`gridcal (ingest .*)`", STATIONS))}
NAN = np.nan

GHCN = """"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","NAME","PRCP","PRCP_ATTRIBUTES","TMAX","TMAX_ATTRIBUTES"
"XX000000001","2023-03-04","35.0","-80.0","200.0","A FARM, NC US","   43",",,7,0700","  -11",",,7"
"XX000000001","2023-03-05","35.0","-80.0","200.0","A FARM, NC US","    0","T,,7,0700",,
"""
ISD = """"STATION","DATE","SOURCE","LATITUDE","LONGITUDE","NAME","REPORT_TYPE","WND","TMP"
"00000199999","2023-03-04T00:50:00","4","55.0","9.0","A FIELD, DA","FM-15","090,1,N,0040,1","+0020,1"
"00000199999","2023-03-04T01:00:00","4","55.0","9.0","A FIELD, DA","FM-12","090,1,N,0040,1","+0024,1"
"00000199999","2023-03-04T01:00:00","4","55.0","9.0","A FIELD, DA","FM-15","090,1,N,0040,1","+0020,1"
"00000199999","2023-03-04T01:50:00","4","55.0","9.0","A FIELD, DA","FM-15","999,9,9,9999,9","-0006,5"
"00000199999","2023-03-04T02:00:00","4","55.0","9.0","A FIELD, DA","FM-12","999,9,9,9999,9","+9999,9"
"00000199999","2023-03-04T03:00:00","4","55.0","9.0","A FIELD, DA","FM-12","100,1,N,0020,1","+0310,3"
"""
ASOS = """#DEBUG: Time Zone     -> Etc/UTC
station,valid,tmpf,drct,p01i,skyc1
AAA,2023-03-04 00:53,50.00,M,T,BKN
AAA,2023-03-04 01:53,M,120.00,0.10,OVC
AAA,2023-03-04 02:53,41.00,130.00,M,OVC
"""
DWD_TEMPERATURE = """STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor
         12;2023030401;    3;  -2.5;  88.0;eor
         12;2023030402;    3;  -999;  -999;eor
"""
DWD_RAIN = """STATIONS_ID;MESS_DATUM;QN_8;  R1;RS_IND;WRTR;eor
         12;2023030401;    3;   1.4;   1;-999;eor
         12;2023030402;    3;  -999;-999;-999;eor
"""
KNMI = """BRON: een weerdienst

YYYYMMDD  = datum (YYYY=jaar,MM=maand,DD=dag)
HH        = tijd (HH=uur, UT)
T         = temperatuur (in 0.1 graden Celsius)
RH        = uursom van de neerslag (in 0.1 mm) (-1 voor <0.05 mm)

# STN,YYYYMMDD,   HH,    T, T10N,   RH

  999,20230303,   24,   -1,   -8,   -1
  999,20230304,    1,   15,     ,    7
"""
METEOSTAT = """year,month,day,hour,temp,temp_source,prcp,prcp_source
2023,3,4,1,6.5,metar,,
2023,3,4,2,6.0,metar,0.3,dwd_hourly
"""
OLDER_METEOSTAT = """2023-03-04,01,6.5,2.0,73,,,250,14.8,,1021.0,,3
2023-03-04,02,6.0,2.1,76,0.3,,240,13.0,,1020.6,,7
"""
OPEN_METEO = """latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
28.5,77.25,215.0,19800,Asia/Kolkata,GMT+5:30

time,temperature_2m (°F),precipitation (mm)
2023-03-04T06:30,59.0,0.00
2023-03-04T07:30,68.0,1.50
"""
#: The text; the hours after 4 March 00 UTC; and each variable in degC or mm, with the hours that it covers.
FILES = {
    "ghcnd.csv": (GHCN, [24, 48], {"prcp": ("mm", 24, [4.3, 0]), "tmax": ("degC", 24, [-1.1, NAN])}),
    "isd.csv": (ISD, [1, 2, 3], {"tmp": ("degC", 0, [2.4, -0.6, NAN])}),
    "asos.csv": (ASOS, [1, 2, 3], {"tmpf": ("degC", 0, [10, NAN, 5]), "p01i": ("mm", 1, [0, 2.54, NAN])}),
    "produkt_tu_stunde.txt": (DWD_TEMPERATURE, [1, 2], {"tt_tu": ("degC", 0, [-2.5, NAN])}),
    "produkt_rr_stunde.txt": (DWD_RAIN, [1, 2], {"r1": ("mm", 1, [1.4, NAN])}),
    "uurgeg.txt": (KNMI, [0, 1], {"t": ("degC", 0, [-0.1, 1.5]), "rh": ("mm", 1, [0, 0.7])}),
    "meteostat.csv.gz": (METEOSTAT, [1, 2], {"temp": ("degC", 0, [6.5, 6]), "prcp": ("mm", 1, [NAN, 0.3])}),
    "10637.csv.gz": (OLDER_METEOSTAT, [1, 2], {"temp": ("degC", 0, [6.5, 6])}),
    "open-meteo.csv": (
        OPEN_METEO,
        [1, 2],
        {"temperature_2m": ("degC", 0, [15, 20]), "precipitation": ("mm", 1, [0, 1.5])},
    ),
}


@pytest.mark.parametrize("name", sorted({*COMMANDS, *FILES}))
def test_the_command_gives_the_right_values(name, tmp_path, monkeypatch):
    text, hours, variables = FILES[name]
    monkeypatch.chdir(tmp_path)
    Path(name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    code, _, err = run(*COMMANDS[name])
    assert (code, err) == (0, "")
    truth, hour = gc.open_truth("truth.zarr"), np.timedelta64(1, "h")
    assert set(truth) == set(variables)
    times = np.datetime64("2023-03-04", "ns") + np.array(hours) * hour
    assert set(truth["time"].values) <= set(times)
    for variable, (units, covered, values) in variables.items():
        assert truth[variable].attrs["units"]
        found = convert(truth[variable], units).reindex(time=times)
        np.testing.assert_allclose(found.values.ravel(), values, atol=1e-4)
        assert np.nanmax(truth.get(f"{variable}_interval", 0 * hour) / hour) == covered
