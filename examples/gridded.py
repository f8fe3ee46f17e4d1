"""Where on a map does rain respond to temperature? The data are made up, with a masked sea."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import groupedpanel  # noqa: F401  (registers .grouped)

rng = np.random.default_rng(0)
coords = {
    "time": xr.date_range("2000", periods=120, freq="MS"),
    "lat": np.linspace(60, 40, 20),
    "lon": np.linspace(-10, 20, 30),
}
temperature, noise = (xr.DataArray(rng.normal(size=(120, 20, 30)), coords) for _ in range(2))
lat, lon = temperature["lat"], temperature["lon"]
response = xr.where(lat + lon / 3 > 52, 0.8, -0.4)
land = (lon + 10) ** 2 + (lat - 60) ** 2 > 80
weather = xr.Dataset({"rain": (response * temperature + noise).where(land), "temp": temperature})

formula = "rain ~ temp + EntityEffects"
fit = weather.grouped.fit(formula, n_groups=2)
print(fit.tidy().round(3).to_string(index=False), end="\n\n")
for row in fit.groups.transpose("lat", "lon").to_numpy():
    print("".join("~" if np.isnan(group) else str(int(group)) for group in row))

# With Dask installed, the same call reads a file chunk by chunk.
with tempfile.TemporaryDirectory() as folder:
    weather.to_netcdf(Path(folder) / "weather.nc")
    with xr.open_dataset(Path(folder) / "weather.nc", chunks={"lat": 5, "time": -1}) as lazy:
        chunked = lazy.grouped.fit(formula, n_groups=2)
    chunked.to_xarray().to_netcdf(Path(folder) / "groups.nc")
    saved = xr.load_dataset(Path(folder) / "groups.nc")
print("\nThe same map from the file:", saved["groups"].equals(fit.groups))
