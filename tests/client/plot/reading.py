"""What a reader sees of a plot."""

from itertools import combinations


def ticks(axis):
    return [text.get_text().replace(r"\$", "$") for text in axis.get_ticklabels()]


def are_legible(artists):
    """Whether all lie within the figure, and none on another."""
    figure = artists[0].figure.figure
    figure.draw_without_rendering()
    boxes = [artist.get_window_extent() for artist in artists]
    inside = all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    return inside and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def inches(ax):
    return ax.get_window_extent().size / ax.figure.dpi
