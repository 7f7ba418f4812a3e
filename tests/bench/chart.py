"""Draws the everyday rates as an SVG: a panel for each workload, a bar for each filesystem."""

from filesystems import CODES

WIDTH, COLUMNS, BAR = 420, 2, 17


def draw(table: dict[str, dict[str, float]]) -> str:
    shapes = []
    height = BAR * (len(next(iter(table.values()))) + 2)
    for number, (title, rates) in enumerate(table.items()):
        left, top = 10 + number % COLUMNS * WIDTH, 20 + number // COLUMNS * height
        shapes.append(f'<text x="{left}" y="{top}" font-weight="bold">{title}</text>')
        for row, (name, rate) in enumerate(rates.items(), 1):
            length = 250 * rate / max(rates.values())
            label, colour = (f"sxrfs {name}", "#1f6fb2") if name in CODES else (name, "#a6a6a6")
            y = top + row * BAR
            shapes.append(f'<text x="{left}" y="{y}">{label}</text>'
                          f'<rect x="{left + 75}" y="{y - 11}" width="{length:.0f}" height="13" fill="{colour}"/>'
                          f'<text x="{left + 80 + length:.0f}" y="{y}">{rate:,.0f}</text>')
    size = f'width="{COLUMNS * WIDTH}" height="{-(-len(table) // COLUMNS) * height + 10}"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">',
                      f'<rect {size} fill="white"/>', *shapes, "</svg>\n"])
