"""Write the generated data set that `make demo` tests: python examples/make_demo_data.py > demo.csv"""

import sys

import numpy as np
import pandas as pd

N = 200

rng = np.random.default_rng(0)
dose, batch = rng.uniform(-1, 1, N), np.repeat(["old", "new"], N // 2)
frame = pd.DataFrame(
    {
        "dose": dose,
        "response": dose**2 + rng.normal(0, 0.45, N),  # Dependent on dose, but uncorrelated with it.
        "noise": rng.normal(size=N),
        "batch": batch,
        "purity": rng.normal(50, np.where(batch == "new", 2, 1)),  # The batches differ in spread alone.
    }
)
frame.round(4).to_csv(sys.stdout, index=False)
