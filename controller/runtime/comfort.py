"""Says which assets have a comfort band, and how far a person may move it."""

from math import isfinite

from controller.site.model import Site

MARGIN_K = 5.0
"""A band that is set from outside stays this near to the site file's, so that a slip does no damage."""
COLDEST_C, HOTTEST_C = -40.0, 95.0
"""These stand in where only a table or a feed tells the band."""


def band_ranges_c(site: Site) -> dict[str, tuple[float, float]]:
    """Return the lowest and highest temperature that may be set, for each asset with a band."""
    series, ranges_c = site.series, {}
    for name in site.assets:
        if (name, "min_c") in series and (name, "max_c") in series:
            low_c, high_c = series[name, "min_c"].extremes[0], series[name, "max_c"].extremes[1]
            ranges_c[name] = (
                low_c - MARGIN_K if isfinite(low_c) else COLDEST_C,
                high_c + MARGIN_K if isfinite(high_c) else HOTTEST_C,
            )
    return ranges_c
