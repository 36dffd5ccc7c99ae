"""Null rows from the aarch64 Python that prepare_arm.sh unpacked, under QEMU, against this machine's."""

import numpy as np
from numpy.testing import assert_allclose

from trials.network import ROOT, output

ROWS = """
import numpy as np, hhg
specs = [hhg.KSampleSpec((30, 40)), hhg.IndependenceSpec(100)]
rows = np.concatenate([hhg.simulate(spec, 64).ravel() for spec in specs])
"""


def test_arm_draws_the_same_replicates(folder):
    root, saved = folder / "arm", folder / "rows.npz"
    python = ("qemu-aarch64", "-cpu", "neoverse-n1", "-L", root, root / "usr/bin/python3")
    paths = (ROOT, ROOT / "storage", root / "usr/lib/python3/dist-packages")
    variables = {"PYTHONPATH": ":".join(map(str, paths)), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    saving = "import platform, sys; np.savez(sys.argv[1], rows=rows, machine=platform.machine())"
    output(*python, "-c", ROWS + saving, saved, env=variables)
    exec(ROWS, here := {})
    with np.load(saved) as there:
        assert there["machine"] == "aarch64"
        assert_allclose(there["rows"], here["rows"], rtol=1e-12)
        print(
            f"\n{np.sum(there['rows'] == here['rows']):,} of {len(here['rows']):,} values have the same bits"
        )
