"""A small plot of one area's nowcast, as Markdown for the UI's metadata."""

from base64 import b64encode

import numpy as np
import pandas as pd

WIDTH, HEIGHT, LEFT, TOP, BOTTOM = 640, 260, 60, 30, 24  # pixels


def area_plot(rows: pd.DataFrame) -> str:
    """Of one series' counts: bars as reported, and the median in its 95% interval."""
    rows = rows.sort_values("reference_date")
    highest, base = max(rows[["reported", "upper_95"]].max().max(), 1), HEIGHT - BOTTOM
    bar = (WIDTH - LEFT) / len(rows)
    x = LEFT + bar * (np.arange(len(rows)) + 0.5)
    reported, median, lower, upper = (
        base - (base - TOP) * rows[name].astype(float).fillna(0).to_numpy() / highest
        for name in ("reported", "median", "lower_95", "upper_95")
    )

    def points(xs: np.ndarray, ys: np.ndarray) -> str:
        return " ".join(f"{a:.0f},{b:.0f}" for a, b in zip(xs, ys, strict=True))

    def label(a: float, b: float, text: object, anchor: str = "end") -> str:
        return f'<text x="{a}" y="{b}" text-anchor="{anchor}">{text}</text>'

    bars = "".join(f"M{a:.0f} {base}V{b:.0f}" for a, b in zip(x, reported, strict=True))
    band = points(np.r_[x, x[::-1]], np.r_[upper, lower[::-1]])
    first, last = rows["reference_date"].dt.date.iloc[[0, -1]]
    parts = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" '
        'font-family="sans-serif" font-size="13"><rect width="100%" height="100%" fill="white"/>',
        f'<path d="{bars}" stroke="#b8c0c9" stroke-width="{0.8 * bar:.1f}"/>',
        f'<polygon points="{band}" fill="#e8710a" opacity="0.25"/>',
        f'<polyline points="{points(x, median)}" fill="none" stroke="#b84a00" stroke-width="2"/>',
        label(LEFT, 16, "Bars: reported so far. Line and band: nowcast and 95% interval.", "start"),
        label(LEFT - 6, TOP + 5, f"{highest:,.0f}") + label(LEFT - 6, base, 0),
        label(LEFT, HEIGHT - 6, first, "start") + label(WIDTH - 4, HEIGHT - 6, last),
        "</svg>",
    )
    return f"![Nowcast](data:image/svg+xml;base64,{b64encode(''.join(parts).encode()).decode()})"
