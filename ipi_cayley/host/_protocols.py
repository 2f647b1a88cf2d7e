"""What we read and write of i-PI's objects, as protocols that mypy checks our code against.

i-PI has no type annotations, and this is not its whole interface. When a new i-PI comes out, these are the names that
must still hold. All values are in atomic units.

i-PI keeps each derived quantity `x` in a *depend object* `_x`, which computes it again when something that it depends
on has changed. Reading `x` gives the value, and `_x` serves to hang a cache of our own on it.

The parsed tags of an input have no protocol, since i-PI makes their attributes from tables at run time.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from ..theory._maps import Modes

Value = TypeVar("Value")


class Depend(Protocol[Value]):
    """A value that i-PI computes when it is read, and forgets when one of its dependencies changes."""

    _func: Callable[[], Value] | None

    def get(self) -> Value: ...
    def set(self, value: Value, manual: bool = True) -> None: ...
    def taint(self, taintme: bool = True) -> None: ...
    def tainted(self) -> bool: ...
    def update_man(self) -> None: ...
    def add_dependency(self, source: Depend[Any]) -> None: ...


DependArray = Depend[np.ndarray]


class IpiBeads(Protocol):
    """The ring polymers. Arrays of coordinates have the shape (beads, 3 × atoms)."""

    natoms: int
    nbeads: int
    names: np.ndarray  # the label of each atom
    m: np.ndarray  # the mass of each atom
    m3: np.ndarray  # the mass of each coordinate
    sm3: np.ndarray  # its square root
    q: np.ndarray
    p: np.ndarray
    qc: np.ndarray  # the centroids
    _names: DependArray
    _m: DependArray
    _q: DependArray
    _pc: DependArray

    def clone(self) -> IpiBeads: ...


class IpiCell(Protocol):
    h: np.ndarray  # the lattice vectors, as columns
    ih: np.ndarray  # its inverse
    V: float
    _h: DependArray


class IpiNormalModes(Protocol):
    """The ring polymers in normal modes. Arrays have a row for each mode, and the centroid comes first."""

    natoms: int
    nbeads: int
    mode: str  # the `style` of <frequencies>
    propagator: str
    transform_method: str
    nm_freqs: np.ndarray
    nmts: int  # the Verlet steps of the `bab` propagator
    open_paths: np.ndarray
    bosons: Any
    dt: float  # half an innermost step
    qnm: np.ndarray
    pnm: np.ndarray
    dynm3: np.ndarray  # the dynamical mass of each coordinate of each mode
    nm_factor: np.ndarray  # that mass over the physical one
    omegak: np.ndarray  # the spring frequencies
    dynomegak: np.ndarray  # the same with the dynamical masses
    prop_pq: np.ndarray  # for each mode, the matrix of half a free step
    kin: float
    vspring: float
    beads: IpiBeads
    ensemble: IpiEnsemble
    motion: Any
    transform: Any
    _dt: Depend[float]
    _nm_factor: DependArray
    _qnm: DependArray
    _pnm: DependArray
    _unbound_dt: Depend[float]

    def copy(self) -> IpiNormalModes: ...
    def bind(self, ensemble: IpiEnsemble, motion: Any, beads: IpiBeads) -> None: ...
    def free_qstep(self) -> None: ...

    # Only our subclass in `step/_normal_modes.py` has the rest.
    sampling_masses: dict[str, float]
    modes: Depend[Modes]
    kernels: Any

    def rotate(self, p: np.ndarray, q: np.ndarray) -> None: ...
    def shears(self, whole: bool = False) -> tuple[np.ndarray, np.ndarray]: ...
    def mark_moved(self) -> None: ...


class IpiContraction(Protocol):
    """Maps all beads to the fewer on which one force is evaluated, and its results back."""

    noop: bool

    def b2tob1(self, contracted: np.ndarray) -> np.ndarray: ...


class IpiForceField(Protocol):
    """Something that evaluates structures: a socket, MPI ranks, or a potential in the process."""

    name: str
    threaded: bool
    dopbc: bool  # whether it wraps the atoms into the cell
    requests: list[Any]  # those that are waiting, running or done
    _threadlock: Any
    _doloop: list[bool]  # whether its thread is running

    def bind(self, output_maker: Any) -> None: ...
    def start(self) -> None: ...
    def stop(self) -> None: ...

    # Only some kinds have the rest.
    socket: Any
    interface: Any  # to the MPI ranks
    driver: Callable[..., Any]  # the potential in the process
    batch_size: int

    def _process_results(self, results: list[Any], request: Any) -> None: ...


class IpiForceComponent(Protocol):
    """One <force>, bound to its force field."""

    name: str
    ffield: str  # the name of the force field
    ff: IpiForceField
    nbeads: int
    weight: float
    mts_weights: np.ndarray  # its weight in each level of a multiple time step
    beads: IpiBeads
    f: np.ndarray
    queue: Callable[[], object]  # asks for the forces on all beads, without waiting
    queue_beads: Callable[[list[int]], None]  # the same for some beads; we add it for sampled beads
    _forces: list[Any]  # for each bead; `_ufvx` in one of these holds its energy, forces, virial and extras
    _f: DependArray
    _virs: DependArray
    _weight: Depend[float]


class IpiForces(Protocol):
    """The sum of the <forces> of a system, or of its <bias>."""

    nbeads: int
    beads: IpiBeads
    mforces: list[IpiForceComponent]
    mrpc: list[IpiContraction]  # for each component
    mts_forces: list[Any]  # the sum of each level of a multiple time step
    pot: float
    f: np.ndarray
    vir: np.ndarray
    _f: DependArray

    def pots_component(self, index: int, weighted: bool, interpolate: bool) -> np.ndarray: ...
    def virs_component(self, index: int, weighted: bool, interpolate: bool) -> np.ndarray: ...

    # The rest belongs to the fourth-order path integral of Suzuki and Chin.
    coeffsc_part_1: np.ndarray
    fsc_part_2: np.ndarray
    virssc_part_2: np.ndarray
    fvir_4th_order: Sequence[np.ndarray]
    _fsc_part_2: DependArray
    _vir_4th_order: DependArray
    _potsc: Depend[float]


class IpiEnsemble(Protocol):
    temp: float
    eens: float  # energy that was taken out on purpose, which `conserved` adds back
    has_bias: bool
    bias: IpiForces
    bcomp: list[Any]  # the unbound components of the <bias>
    pext: float
    stressext: np.ndarray
    bweights: np.ndarray  # the weights of the biases
    hweights: np.ndarray  # those of the forces
    _temp: Depend[float]
    _pext: Depend[float]
    _stressext: DependArray
    _bweights: DependArray
    _eens: Depend[float]
    _has_bias: Depend[bool]
    _elist: list[Depend[float]]  # the terms of `conserved` that thermostats and barostats add


class IpiThermostat(Protocol):
    temp: float  # that of the ring polymer, which is n times the physical one
    dt: float
    ethermo: float  # the energy that it has taken out
    _temp: Depend[float]
    _dt: Depend[float]

    def step(self) -> None: ...

    # Only some kinds have the rest.
    tau: float
    tauk: np.ndarray  # PILE's time constant for each internal mode
    _tauk: DependArray
    _thermos: list[IpiThermostat]  # PILE's thermostat for each mode


class IpiBarostat(Protocol):
    p: np.ndarray  # the momentum of the volume, or the momenta of the cell
    m: np.ndarray  # their mass
    kin: float
    tau: float
    temp: float
    pext: float
    stressext: np.ndarray
    h0: IpiCell  # the cell to which a constant stress refers
    hmask: np.ndarray  # 0 for each entry of the cell that <hfix> holds
    L: np.ndarray  # the weights of the edges in the entropy of the cell
    qdt: float  # the duration of a drift
    pdt: np.ndarray  # that of a kick, for each level
    nmtslevels: int
    nm: Any
    thermostat: IpiThermostat

    def pstep(self, level: int) -> None: ...
    def pscstep(self) -> None: ...
    def qcstep(self) -> None: ...


class IpiIntegrator(Protocol):
    dt: float
    time: float
    pdt: np.ndarray  # the duration of a half kick, for each level
    fixcom: bool
    step: Callable[..., None]
    pconstraints: Any
    _inmts: Depend[int]  # the innermost steps in a time step
    _pdt: DependArray
    _tdt: Depend[float]  # the duration of the thermostat's step

    def EDAforces(self, time: float) -> np.ndarray: ...


class IpiDynamics(Protocol):
    """A motion that integrates the equations of motion."""

    enstype: str  # the `mode` of <dynamics>
    splitting: str
    dt: float
    nmts: Sequence[int]  # an array
    fixcom: bool
    fixatoms_dof: np.ndarray  # the coordinates that are fixed
    beads: IpiBeads
    cell: IpiCell
    nm: IpiNormalModes
    forces: IpiForces
    ensemble: IpiEnsemble
    thermostat: IpiThermostat
    barostat: IpiBarostat
    integrator: IpiIntegrator
    prng: Any
    _dt: Depend[float]
    _nmts: DependArray
    _splitting: Depend[str]

    def step(self, step: int | None = None) -> None: ...
    def get_fixdof(self) -> int: ...


class IpiProperties(Protocol):
    """Computes what a properties file prints. Each entry of `property_dict` has its function under "func"."""

    property_dict: dict[str, dict[str, Any]]
    get_temp: Callable[..., float]
    cell: IpiCell
    dcell: IpiCell  # the cell of the displaced ring polymers that some estimators evaluate
    # We exchange these for stand-ins while a property is computed.
    beads: Any
    nm: Any
    forces: Any

    def __getitem__(self, entry: str) -> tuple[Any, str, str]: ...


class IpiSystem(Protocol):
    """One <system>. It has `simul`, `forces`, `prng`, `properties` and `trajs` only once it is bound."""

    prefix: str
    beads: IpiBeads
    cell: IpiCell
    nm: IpiNormalModes
    ensemble: IpiEnsemble
    motion: Any  # of any kind; `dynamics_of` finds the dynamics in it
    init: Any  # the <initialize> tag
    fcomp: list[Any]  # the unbound components of its <forces>
    simul: IpiSimulation
    forces: IpiForces
    prng: Any
    properties: IpiProperties
    trajs: Any


class IpiSimulation(Protocol):
    step: int
    tsteps: int  # the step at which it ends
    threading: bool
    executor: Any  # the pool of threads, with `threading`
    rollback: bool  # whether RESTART gets the state before the present step
    syslist: list[IpiSystem]
    fflist: dict[str, IpiForceField]  # the force fields, by name
    smotion: Any  # what acts between the systems, such as an exchange of replicas
    outtemplate: Any  # the unbound outputs
    outputs: list[Any]
    chk: Any  # the checkpoint that becomes RESTART
    prng: Any
