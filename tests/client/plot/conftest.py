import io

import matplotlib
import pytest

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def render_every_figure():
    from matplotlib import pyplot

    yield
    try:
        for number in pyplot.get_fignums():
            pyplot.figure(number).savefig(io.BytesIO(), dpi=30)
    finally:
        pyplot.close("all")
