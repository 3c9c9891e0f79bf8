"""The paper's rents experiment. Its listings are not public, so these are SIMULATED in the same shape."""

import warnings
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import sumfit

ROWS, HOSTS, OFFICE_ROWS, HOUSE = 150_471, 1447, 436, 0.095
FORMULA = "log(rent) ~ house + s(bedrooms) + s(bathrooms) + s(car_spaces) + s(lon, lat, knots=100)"
PICTURE = Path(__file__).parents[2] / "docs" / "images" / "rents.png"
CURVES = {
    "bedrooms": lambda count: 0.62 * np.log(count),
    "bathrooms": lambda count: 0.5 * np.tanh((count - 1) / 3),
    "car_spaces": lambda count: 0.12 * (1 - np.exp(-count / 1.5)),
}
POOLED, OFFICE = "#1f5fa8", "#d9730d"


def location(lon, lat):
    """Dear by the harbour and along the coast."""
    harbour = np.exp(-((lon - 151.22) ** 2 + (lat + 33.86) ** 2) / 0.015)
    return 0.5 * harbour + 0.25 * np.exp((lon - 151.3) / 0.12) + 0.06 * np.sin(25 * lat)


def listings():
    """Each host lets homes around its own office. Host 0 is the office that is shown alone."""
    random = np.random.RandomState(12)
    shares = random.dirichlet(np.full(HOSTS - 1, 1.2))
    sizes = np.append(OFFICE_ROWS, 1 + random.multinomial(ROWS - OFFICE_ROWS - HOSTS + 1, shares))
    host = np.repeat(np.arange(HOSTS), sizes)
    offices = np.column_stack([151.28 - 0.6 * random.beta(1.3, 2.5, HOSTS), -34.1 + 0.5 * random.beta(3, 3, HOSTS)])
    lon, lat = (offices[host] + random.normal(0, 0.015, (ROWS, 2))).T
    house = random.binomial(1, 0.45, ROWS)
    bedrooms = 1 + random.binomial(6, 0.15 + 0.22 * house)
    rooms = {
        "bedrooms": bedrooms,
        "bathrooms": 1 + random.binomial(4, 0.055 * bedrooms),
        "car_spaces": random.binomial(5, 0.18 + 0.14 * house),
    }
    mean = 5.5 + np.log1p(HOUSE) * house + location(lon, lat) + sum(CURVES[name](rooms[name]) for name in rooms)
    rent = np.exp(random.normal(mean, 0.2))
    return pl.DataFrame({"host": host, "rent": rent, "house": house, **rooms, "lon": lon, "lat": lat})


def table():
    data = listings()
    model = sumfit.Model.from_data(FORMULA, data)
    summaries = [model.summarize(rows) for rows in data.partition_by("host")]
    fits = {"one office": model.fit(summaries[0]), f"{len(summaries):,} hosts' summaries": model.fit(sum(summaries))}
    with warnings.catch_warnings(action="ignore"):
        draw(data, *fits.values()).savefig(PICTURE, dpi=90)
    for name, fit in {**fits, "all rows in one table": sumfit.fit(FORMULA, data)}.items():
        result = fit.to_dict()
        mean, lower, upper = (np.expm1(result["coefficients"]["house"][key]) for key in ("mean", "lower", "upper"))
        yield {
            "Fitted to": name,
            "Rows": f"{result['n']:,}",
            "House premium": f"{mean:.2%} ({lower:.2%} to {upper:.2%})",
            "Lower bound": f"{result['lower_bound']:.4f}",
        }


def draw(data, office, pooled):
    figure = Figure(figsize=(11, 6.8), layout="constrained")
    figure.suptitle(f"Simulated rents: one office's {OFFICE_ROWS} listings, and {ROWS:,} from {HOSTS:,} hosts")
    above, below = figure.subfigures(2)
    for axes, (name, truth) in zip(above.subplots(1, 3), CURVES.items(), strict=True):
        grid = np.linspace(data[name].min(), data[name].max(), 100)
        for fit, colour, label in ((office, OFFICE, "one office"), (pooled, POOLED, "all hosts")):
            curve = fit.curve(f"s({name})", grid)
            axes.fill_between(grid, curve["lower"], curve["upper"], color=colour, alpha=0.25, linewidth=0)
            axes.plot(grid, curve["mean"], color=colour, label=f"{label}, 95% band")
        counts = data[name].unique().to_numpy()
        axes.plot(counts, truth(counts) - truth(data[name].to_numpy()).mean(), "k.", label="truth")
        axes.set(xlabel=name.replace("_", " "), xticks=counts)
        axes.spines[["top", "right"]].set_visible(False)
    above.axes[0].set_ylabel("effect on log rent")
    above.axes[0].legend(frameon=False)

    places = data.sample(20_000, seed=0)
    own = data.filter(host=0)
    truth = location(places["lon"].to_numpy(), places["lat"].to_numpy())
    maps = {
        "truth": (places, truth - truth.mean()),
        "all hosts": (places, pooled.curve("s(lon, lat)", places)["mean"]),
        "one office": (own, office.curve("s(lon, lat)", own)["mean"]),
    }
    panels = below.subplots(1, 3, sharex=True, sharey=True)
    for axes, (title, (rows, heights)) in zip(panels, maps.items(), strict=True):
        dots = axes.scatter(rows["lon"], rows["lat"], c=heights, s=5, vmin=-0.3, vmax=0.6, linewidths=0)
        axes.set(title=title, xlabel="longitude")
    panels[0].set_ylabel("latitude")
    below.colorbar(dots, ax=panels, label="effect on log rent")
    return figure
