"""The one plotting layer. Each `draw_` function fills a given Axes; figures and pages only arrange the panels."""

from sumfit.plots.curves import draw_curves, draw_map
from sumfit.plots.densities import draw_coefficient, draw_scale
from sumfit.plots.figures import inline_image, new_figure, panel_image, sheet
from sumfit.plots.intervals import draw_coefficients, draw_groups
from sumfit.plots.panels import Panel, diagnostic_panels, named, panels_of

__all__ = [
    "Panel",
    "diagnostic_panels",
    "draw_coefficient",
    "draw_coefficients",
    "draw_curves",
    "draw_groups",
    "draw_map",
    "draw_scale",
    "inline_image",
    "named",
    "new_figure",
    "panel_image",
    "panels_of",
    "sheet",
]
