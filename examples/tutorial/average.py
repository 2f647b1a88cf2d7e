"""Print the kinetic energy of one H atom from water.out, by both estimators, with standard errors."""

import numpy as np

HYDROGENS, BLOCKS = 64, 10

rows = np.loadtxt("water.out")
settled = rows[len(rows) // 10 :]
for name, column in ("kinetic_cv", 3), ("kinetic_td", 4):
    means = [1000 * block.mean() / HYDROGENS for block in np.array_split(settled[:, column], BLOCKS)]
    print(f"{name}: {np.mean(means):.1f} +- {np.std(means, ddof=1) / np.sqrt(BLOCKS):.1f} meV")
