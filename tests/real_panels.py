"""Real panels, each with a regression that a user might run."""

import pandas as pd
import xarray as xr
from linearmodels.datasets import jobtraining, munnell, wage_panel
from statsmodels.datasets import grunfeld

# name -> (loader, or file in the shared folder), entity, time, outcome, regressors
PANELS = {
    "munnell": (munnell.load, "STATE", "YR", "np.log(GSP)", "np.log(PC) + np.log(EMP) + UNEMP"),
    "wage_panel": (wage_panel.load, "nr", "year", "lwage", "expersq + union + married"),
    "jobtraining": (jobtraining.load, "fcode", "year", "hrsemp", "grant + lemploy"),
    "grunfeld": (lambda: grunfeld.load_pandas().data, "firm", "year", "invest", "value + capital"),
    "democracy": ("democracy_bm90.csv", "code", "year", "dem", "lag_dem + lag_income"),
    "democracy_full": ("democracy_ajry_full.csv", "code", "year", "fhpolrigaug", "lag(lrgdpch)"),
    "savings": ("savings_ssp56.csv", "code", "t", "saving", "lagsaving + cpi + interest + gdp"),
    "co2": (
        "wdi_co2_70.csv",
        "iso3",
        "year",
        "np.log(co2_pc)",
        "np.log(gdp_pc_current_usd) + imports_pct_gdp",
    ),
    "nlswork": ("nlswork_balanced316.csv", "idcode", "year", "ln_wage", "ttl_exp + tenure + south"),
    "condra": ("condra_afghanistan.csv", "district", "first", "turnout", "attacks"),
    "imf": ("imf_weo_forecasts.csv", ["iso3", "target"], "year", "actual", "fall_year_ahead"),
    "bcsd": ("bcsd_obs_1999.nc", None, "time", "pr", "tas"),
}


def open_panel(name, folder):
    """The accessor, the outcome and the regressors."""
    source, entity, time, outcome, regressors = PANELS[name]
    if callable(source):
        data = source()
    else:
        data = (xr.load_dataset if source.endswith(".nc") else pd.read_csv)(folder / source)
    return data.grouped(entity=entity, time=time), outcome, regressors
