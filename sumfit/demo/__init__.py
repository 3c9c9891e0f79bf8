"""The demo: New York's three airports fit a year of real flight delays. flights/README.md credits the data."""

from pathlib import Path

FORMULA = "log(arr_delay + 120) ~ s(distance) + s(temp) + s(wind_speed) + s(hour) + (1 | carrier) + (1 | dest)"
AIRPORTS = {"EWR": "Newark", "JFK": "Kennedy", "LGA": "LaGuardia"}


def flights_of(airport: str) -> Path:
    """An airport's departures, in time order."""
    return Path(__file__).parent / "flights" / f"{airport}.parquet"
