"""Every output of i-PI, spelled with the arguments that it needs."""

import numpy as np

ARGUMENTS = {
    **dict.fromkeys(("isotope_zetatd", "isotope_tdfep", "isotope_zetatd_4th"), ["(2;H)"]),
    **dict.fromkeys(("isotope_zetasc", "isotope_scfep", "isotope_zetasc_4th"), ["(2;1)"]),
    **dict.fromkeys(("atom_x", "atom_x_path", "atom_v", "atom_p", "atom_f", "atom_f_path"), ["(1)"]),
    **dict.fromkeys(("pot_component", "pot_component_raw", "vir_component", "vir_component_raw"), ["(0)", "(0;3)"]),
    **dict.fromkeys(("forces_component", "forces_component_raw", "extras_component_raw"), ["(0)"]),
    **dict.fromkeys(("hweights_component", "bweights_component"), ["(0)"]),
    "potential": ["", "(bead=3)"],
    "displacedpath": ["(0.1;0;0;1)"],
}
# Stock i-PI cannot print these for this system either. They need a field, bosons, Suzuki-Chin, or a file.
UNAVAILABLE = {"Efield", "Eenvelope", "dipole", "interaction_energy", "becx", "becy", "becz", "Eforces", "virial_fq"}
UNAVAILABLE |= {"exchange_distinct_prob", "exchange_all_prob", "fermionic_sign"}


def entries(table):
    return [name + each for name in table if name not in UNAVAILABLE for each in ARGUMENTS.get(name, [""])]


def numbers(value):
    return np.zeros(0) if isinstance(value, dict) else np.array(value, float)
