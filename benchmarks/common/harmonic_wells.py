"""Atoms in isotropic harmonic wells, with β = ħ = 1: an i-PI input, and the closed forms for its number of beads."""

from __future__ import annotations

import numpy as np


def wells(names: str, masses: list[float], stiffness: float = 4.0, nbeads: int = 8, **options: object) -> str:
    """`names` are the properties. The options are `steps`, `stride`, `seed`, `tau`, `prefix` and `bias`."""
    o = {"steps": 2000, "stride": 2, "seed": 1, "tau": 1.0, "prefix": "run", "bias": 0.0} | options
    shape, count = (nbeads, 3 * len(masses)), len(masses)
    fields = "".join(
        f"<ffdirect name='{name}' pbc='false'><pes>harmonic</pes><parameters>{{k1: {k}}}</parameters>"
        f"<batch_size>{nbeads}</batch_size></ffdirect>"
        for name, k in (("well", stiffness), ("bias", o["bias"]))
        if k
    )
    bias = "<bias><force forcefield='bias'/></bias>" * bool(o["bias"])
    return f"""<simulation verbosity='quiet' threading='false' safe_stride='100000'>
<output prefix='{o["prefix"]}'>
<properties filename='out' stride='{o["stride"]}' flush='0'>[step, {names}]</properties></output>
<total_steps>{o["steps"]}</total_steps><prng><seed>{o["seed"]}</seed></prng>{fields}
<system><beads natoms='{count}' nbeads='{nbeads}'><q shape='{shape}'>{np.linspace(1, 1.1, np.prod(shape)).tolist()}</q>
<m>{masses}</m><names>[{", ".join("H" * count)}]</names></beads><cell>[9,0,0,0,9,0,0,0,9]</cell>
<initialize nbeads='{nbeads}'><velocities mode='thermal'>1</velocities></initialize>
<forces><force forcefield='well'/></forces><ensemble><temperature>1</temperature>{bias}</ensemble>
<motion mode='dynamics'><fixcom>false</fixcom><dynamics mode='nvt' splitting='capped_bcocb'><timestep>0.4</timestep>
<thermostat mode='pile_l'><tau>{o["tau"]}</tau></thermostat></dynamics></motion></system></simulation>"""


def log_partition(mass: float, stiffness: float = 4.0, nbeads: int = 8, beta: float = 1.0) -> float:
    """Return ln Q of one atom."""
    springs = 2 * nbeads * np.sin(np.pi * np.arange(nbeads) / nbeads)
    return -1.5 * np.log((springs**2 + beta**2 * stiffness / mass) / nbeads**2).sum()


def ln_alpha(light: float, heavy: float, **well: float) -> float:
    """Return 1000 ln α for one atom, against a classical one."""
    return 1000 * (log_partition(heavy, **well) - log_partition(light, **well) - 1.5 * np.log(heavy / light))


def kinetic(mass: float, **well: float) -> float:
    """Return the kinetic energy of one atom, which is also its potential energy."""
    return (log_partition(mass * 1.0001, **well) - log_partition(mass / 1.0001, **well)) / (2 * np.log(1.0001))


def heat_capacity(mass: float, **well: float) -> float:
    """Return that of one atom, in kB."""
    return float(np.diff([log_partition(mass, beta=beta, **well) for beta in (0.999, 1, 1.001)], 2)[0] / 1e-6)
