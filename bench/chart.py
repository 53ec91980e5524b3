"""A bar chart of the ratios to tgt, as SVG."""
from html import escape

LEFT, SCALE_WIDTH, BAR, GAP = 230, 460, 14, 12
COLOURS = {"Picket": "#1b6ca8", "Bare loop": "#b8c2cc", "tgt": "#e08a1e"}


def label(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(text)}</text>'


def bar(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="{BAR - 2}" fill="{colour}"/>'


def draw(ratios: dict[str, dict[str, float]]) -> str:
    """`ratios` maps each workload to the ratio of each target."""
    scale = SCALE_WIDTH / max(ratio for row in ratios.values() for ratio in row.values())
    parts = [label(10, 22, "Operations a second, as a multiple of tgt")]
    for index, (name, colour) in enumerate(COLOURS.items()):
        parts += [bar(400 + index * 110, 12, BAR, colour), label(420 + index * 110, 22, name)]
    y = 44
    for workload, row in ratios.items():
        parts.append(label(LEFT - 10, y + BAR * len(row) / 2 + 3, workload, "end"))
        for name in (name for name in COLOURS if name in row):
            parts.append(bar(LEFT, y, row[name] * scale, COLOURS[name]))
            parts.append(label(LEFT + row[name] * scale + 5, y + 10, f"{row[name]:.1f}"))
            y += BAR
        y += GAP
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="740" height="{y}" '
        'font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
