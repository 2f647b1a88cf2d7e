"""The infrared spectrum of a run of trpmd.xml, from its dipoles, by i-PI's own i-pi-getacf.

The example's half picosecond shows the bands. A spectrum to publish needs a hundred times as much.
"""

import subprocess
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PREFIX = "water.trpmd"
INTERVAL_FS = 2.0  # the time step times the stride of the dipoles
WAVENUMBERS = 219474.63  # in a hartree
LIGHT = 2.99792458e-5  # cm/fs

files = sorted(Path().glob(f"{PREFIX}.dipole_*"))
if not files:
    raise SystemExit(f"There is no {PREFIX}.dipole_*. Run i-pi trpmd.xml in this folder first.")
dipoles = np.mean([np.loadtxt(path) for path in files], axis=0)  # over the beads, in e·Å

# i-pi-getacf reads xyz: make the dipole the position of one atom.
Path(f"{PREFIX}.mu.xyz").write_text("".join(f"1\n\nH {x} {y} {z}\n" for x, y, z in dipoles))
lag = str(min(100, len(dipoles) // 2))
options = ["-mlag", lag, "-ftpad", "400", "-ftwin", "cosine-hanning", "-dt", f"{INTERVAL_FS} femtosecond", "-der"]
subprocess.run(["i-pi-getacf", "-ifile", f"{PREFIX}.mu.xyz", "-oprefix", PREFIX, *options], check=True)

frequency, intensity, _ = np.loadtxt(f"{PREFIX}_facf.data").T
shown = frequency * WAVENUMBERS < 4500
wavenumber = frequency[shown] * WAVENUMBERS
# The central differences of -der damp high frequencies by a known factor.
intensity = intensity[shown] / np.sinc(2 * wavenumber * LIGHT * INTERVAL_FS) ** 2
intensity /= intensity.max()
np.savetxt(f"{PREFIX}.infrared", np.c_[wavenumber, intensity], header="cm-1, n(ω)α(ω) over its maximum")

figure = Figure(figsize=(7, 3.5), layout="constrained")
figure.subplots(subplot_kw={"xlabel": "wavenumber, cm⁻¹", "ylabel": "n(ω)α(ω), relative"}).plot(wavenumber, intensity)
figure.savefig(f"{PREFIX}.png", dpi=110)
print(f"The spectrum is in {PREFIX}.infrared and {PREFIX}.png.")
