"""The real sets of `benchmarks.skill`, their splits, and the settings that each method gets on them."""

from dataclasses import dataclass

_BOUNDED = {
    "tp": ("distribution=censored-logistic,transform=sqrt,scale=log", "[0,0.5,1,2,5,10,20,40]"),
    "wsmax": ("distribution=truncated-normal", "[2,4,6,8,10,14]"),
}


@dataclass(frozen=True)
class Set:
    """Training takes the cases valid before a date, and the test the starts from then on."""

    name: str
    folder: str
    variable: str
    tested: str
    #: A date that splits the training period likewise.
    validated: str
    #: Under thirty cases a point, so that pooling is tried too.
    short: bool = False
    replay: bool = True
    #: Test the cases that are valid from the date on, as the published scores do.
    by_valid_time: bool = False

    def methods(self) -> dict[str, list[str]]:
        """For each method, the texts of which the best counts."""
        shape, thresholds = _BOUNDED.get(self.variable, ("", ""))
        emos = [f"emos:{shape}", *[f"emos:pool=true,{shape}"] * self.short]
        emos += ["decaying:gain=kalman+emos:pool=true"] * (self.short and not shape)
        plain = (
            "raw",
            "climatology",
            "decaying",
            "reforecast",
            "blend",
            "mapping",
            "mbm",
            "analog",
            "idr",
            "mos",
        )
        return {name: [name] for name in plain} | {
            "ekdmos": ["ekdmos", "decaying+ekdmos"],
            "reep": [f"reep:thresholds={thresholds}"] if thresholds else [],
            "bma": ["bma", *["bma:pool=true"] * self.short],
            "idr": ["idr", "idr:seasons=none"],
            "emos": [text.rstrip(":,") for text in emos],
            "network": ["network"],
            REGRESSION: [REGRESSION],
            "auto": ["auto"],
            LATE: [LATE] if self.replay else [],
            LATE_REGRESSION: [LATE_REGRESSION] if self.replay else [],
        }


REGRESSION, LATE, LATE_REGRESSION = (
    "auto:network=false",
    "auto:truth_delay=6h",
    "auto:network=false,truth_delay=6h",
)
SETS = (
    Set("Dillingen", "dillingen_ecmwf_predictors", "t2m", "2020", "2019"),
    Set("Netherlands", "netherlands_harmonie_t2m", "t2m", "2021-02", "2020-12-10"),
    Set("Toulouse", "toulouse_tigge_multimodel", "t2m", "2020-07", "2020-03"),
    Set("Germany", "germany_ecmwf_t2m", "t2m", "2011", "2008"),
    Set("Wimbleball", "wimbleball_ecmwf_hindcast", "t2m", "2006", "1998"),
    Set("Wrocław", "wroclaw_pangu", "t2m", "2022", "2021"),
    Set("Innsbruck", "innsbruck_gefs", "tmin", "2011", "2007"),
    Set("UWME", "uwme_t2m", "t2m", "2004-01-25", "2004-01-17", short=True),
    Set("Mediterranean", "mediterranean_seas5_grid_t2m", "t2m", "2004-11", "2003-11", short=True),
    Set("Airports", "uwme_two_airports", "t2m", "2007-12-20", "2007-12-12", short=True),
    Set("Airports, wind", "uwme_two_airports", "wsmax", "2007-12-20", "2007-12-12", short=True),
    Set("Airports, rain", "uwme_two_airports", "tp", "2007-12-20", "2007-12-12", short=True),
    Set("Frankfurt, rain", "frankfurt_ecmwf_rain", "tp", "2015", "2012", replay=False, by_valid_time=True),
    Set("Innsbruck, rain", "innsbruck_gefs", "tp", "2011", "2007"),
    Set("Innsbruck, rain of days 5–8", "innsbruck_gefs_rain_day5to8", "tp", "2005", "2003"),
    Set("Wimbleball, rain", "wimbleball_ecmwf_hindcast", "tp", "2006", "1998"),
    Set("Iberia, rain", "iberia_cfs_grid_rain", "tp", "1998-10", "1994-10", short=True),
)
