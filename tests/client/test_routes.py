"""The charge and the spin reach the input files that ASE's calculators write. No program is run to its end."""

import contextlib
import pkgutil
import re
from pathlib import Path

import ase.calculators
import pytest
from ase.calculators.calculator import get_calculator_class, names
from ase.config import cfg

from ipi_cayley.cli import _client
from ipi_cayley.client._routes import route_of

OXYGEN = "2\n{}\nO 0 0 0.6\nO 0 0 -0.6\n"
BOX = 'Lattice="8 0 0 0 8 0 0 0 8"'
POTCAR = " TITEL  = PAW_PBE O 08Apr2002\n\n\n\n POMASS =   16.000; ZVAL   =    6.000    mass and valenz\n"
# For each calculator: the comment of the structure, its parameters, and what its files must hold for O₂²⁺ as a triplet.
CASES = {
    "orca": ("", {}, [r"\*xyz 2 3"]),
    "nwchem": ("", {}, ["charge 2", "mult 3"]),
    "gaussian": ("", {"command": "false"}, [r"(?m)^2 3$"]),
    "gamess_us": ("", {"command": "false", "userscr": "."}, ["ICHARG=2", "MULT=3"]),
    "qchem": ("", {}, [r"(?m)^ +2 3$"]),
    "mopac": ("", {"command": "false"}, ["CHARGE=2", "TRIPLET"]),
    "aims": ("", {"xc": "pbe", "species_dir": "."}, [r"charge +2", r"fixed_spin_moment +2", r"spin +collinear"]),
    "espresso": (
        BOX,
        {"pseudopotentials": {"O": "O.upf"}},
        [r"tot_charge += 2", r"tot_magnetization *= 2", r"nspin += 2"],
    ),
    "vasp": (BOX, {"command": "false", "xc": "pbe"}, [r"NELECT = 10\b", r"NUPDOWN = 2", "ISPIN = 2"]),
    "siesta": (
        BOX,
        {"command": "false < PREFIX.fdf", "pseudo_path": "."},
        [r"NetCharge\s+2", r"Spin.Total\s+2", r"Spin\s+collinear"],
    ),
    "onetep": (BOX, {}, [r"(?i)charge : 2", r"(?i)spin : 2"]),
    "abinit": (BOX, {"ecut": 100, "xc": "PBE", "pps": "fhi"}, [r"cellcharge 2", r"spinmagntarget 2", "nsppol 2"]),
    "dftb": (
        "",
        {
            "command": "false",
            "slako_dir": "./",
            "Hamiltonian_MaxAngularMomentum_": "",
            "Hamiltonian_MaxAngularMomentum_O": "p",
        },
        [r"Charge = 2"],
    ),
}


@pytest.fixture(autouse=True)
def programs(isolated, monkeypatch):
    """Configure ASE with the system's `false` for every program, and give it empty data files."""
    monkeypatch.setattr(cfg, "parser", type(cfg)().parser)
    for name in "orca", "nwchem", "aims", "espresso", "onetep", "abinit", "siesta":
        needs = {"espresso": "pseudo_dir", "onetep": "pseudo_path", "abinit": "pp_paths"}.get(name)
        cfg.parser[name.replace("onetep", "ONETEP")] = {"command": "false"} | ({needs: "."} if needs else {})
    monkeypatch.setenv("VASP_PP_PATH", ".")
    Path("potpaw_PBE/O").mkdir(parents=True)
    Path("potpaw_PBE/O/POTCAR").write_text(POTCAR)
    for name in "08_O_default", "O.lda.psf", "O.psf", "08-O.GGA.fhi", "O.usp":
        Path(name).write_text("")


def served(calculator, *arguments, comment="", moments=(), **parameters):
    text = OXYGEN.format(comment)
    if moments:
        atoms = "".join(f"O 0 0 {1.2 * index} {moment}\n" for index, moment in enumerate(moments))
        text = f"{len(moments)}\n{comment} Properties=species:S:1:pos:R:3:initial_magmoms:R:1\n{atoms}"
    Path("o2.xyz").write_text(text)
    listed = [f"--param={key}={value!r}" for key, value in parameters.items()]
    options = _client._parser().parse_args([calculator, "--structure", "o2.xyz", "--unix", "w", *arguments, *listed])
    return _client._service(options).atoms


def written(atoms):
    with contextlib.suppress(Exception):  # the program fails, after its input has been written
        atoms.get_forces()
    return "\n".join(path.read_text(errors="replace") for path in Path().iterdir() if path.is_file())


@pytest.mark.parametrize("name", CASES)
def test_the_written_input_has_what_is_announced(name, capsys):
    comment, parameters, patterns = CASES[name]
    text = written(served(name, "--charge", "2", "--spin", "3", comment=comment, **parameters))
    assert [pattern for pattern in patterns if not re.search(pattern, text)] == []
    out, err = capsys.readouterr()
    assert "charge 2, spin multiplicity 3" in out
    assert ("does not get the spin" in err) == (name == "dftb")


# For each code that takes a guess: what its input holds for the moments 2, 2 and -1, and its word for a fixed spin.
GUESSES = {
    "espresso": (
        [r"starting_magnetization\(1\) = 2", r"starting_magnetization\(2\) = -1", "nspin += 2"],
        "tot_magnetization",
    ),
    "vasp": ([r"MAGMOM = 2\*2.0+ 1\*-1.0", "ISPIN = 2"], "NUPDOWN"),
    "abinit": ([r"spinat\n.* 2.0+\n.* 2.0+\n.* -1.0+\n", "nsppol 2"], "spinmagntarget"),
    "aims": ([r"(?s)initial_moment +2.0.*initial_moment +-1.0", r"spin +collinear"], "fixed_spin_moment"),
    "siesta": ([r"InitSpin\s+1 2.0+\s+2 2.0+\s+3 -1.0", r"Spin\s+collinear"], r"Spin\.Total"),
}


@pytest.mark.parametrize("name", GUESSES)
@pytest.mark.parametrize(("spin", "sign"), [(None, 1), (1, 1), (5, 1), (5, -1)])
def test_magnetic_moments_are_a_guess_that_keeps_its_signs_and_fixes_no_spin(name, spin, sign, capsys):
    (comment, parameters, _), (patterns, fixed) = CASES[name], GUESSES[name]
    asked = ["--spin", str(spin)] if spin else []
    text = written(served(name, *asked, comment=comment, moments=(2 * sign, 2 * sign, -sign), **parameters))
    assert [pattern for pattern in patterns if not re.search(pattern, text)] == []
    assert set(re.findall(rf"{fixed}[\s=]+(\d+)", text)) == ({str(spin - 1)} if spin else set())
    out, err = capsys.readouterr()
    assert ("as a guess" in out) == (spin is None)
    assert "magnetic" not in err


def test_a_molecule_gets_the_sum_of_its_moments_from_a_code_that_needs_a_multiplicity(capsys):
    assert "*xyz 0 3" in written(served("orca", moments=(1, 1)))
    assert "multiplicity 3" in capsys.readouterr().out


def test_a_solid_gets_no_fixed_spin_from_a_code_that_takes_no_guess(capsys):
    assert not re.search("(?i)spin : ", written(served("onetep", comment=BOX, moments=(1, 1))))
    assert "not known to take them as a guess" in capsys.readouterr().err


def test_an_unknown_calculator_gets_the_pattern_with_the_sum_that_was_asked_for():
    Path("unknown.py").write_text("from ase.calculators.calculator import Calculator as make")
    moments = served("unknown:make", "--spin", "5", moments=(5, 5, -5)).get_initial_magnetic_moments()
    assert moments.sum() == pytest.approx(4)
    assert moments == pytest.approx([5, 5, -5], abs=0.4)


@pytest.mark.parametrize(
    "comment",
    ["Charge=-2 Multiplicity=1", 'PROPERTIES=Species:S:1:Pos:R:3 CHARGE=-2 Spin=1 PBC="F F F"', "Total_Charge: -2"],
)
def test_keys_of_a_structure_file_count_in_any_case(comment):
    assert "*xyz -2 1" in written(served("orca", comment=comment))


def test_the_cell_of_a_structure_file_counts_in_any_case():
    assert served("lj", comment=BOX.upper()).pbc.all()


def test_a_calculator_that_a_function_has_made_gets_them_too():
    Path("mine.py").write_text("from ase.calculators.orca import ORCA\ndef make(): return ORCA(charge=1)")
    assert "*xyz 1 2" in written(served("mine:make", "--spin", "2"))


def test_a_value_in_the_calculators_own_words_is_announced_and_may_not_be_contradicted(capsys):
    served("gamess_us", command="false", userscr=".", contrl={"icharg": -1, "mult": 2})
    assert "charge -1, spin multiplicity 2" in capsys.readouterr().out
    with pytest.raises(ValueError, match="only one"):
        served("nwchem", "--spin", "3", dft={"mult": 1})


def test_a_force_field_is_said_not_to_get_them(capsys):
    served("emt", "--charge", "1")
    assert "EMT does not get the charge" in capsys.readouterr().err


def test_every_calculator_that_ase_ships_is_known():
    """Those that wrap another one are not, and say so."""
    shipped = {module.name for module in pkgutil.iter_modules(ase.calculators.__path__)}
    unknown = {
        name for name in shipped & set(names) - {"kim", "exciting"} if route_of(get_calculator_class(name)) is None
    }
    assert unknown == {"dftd3", "plumed"}
