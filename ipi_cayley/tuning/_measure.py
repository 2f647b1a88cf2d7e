"""`check --measure`: the first two stages of the pilot, which find the fastest vibration in a thermal state."""

from __future__ import annotations

import sys

from tqdm import tqdm

from ..checking._predict import outside_model
from ..checking._purpose import purpose_of
from ..checking._recommend import takes_masses
from ..checking._rules import OH_STRETCH
from ..checking._vibration import Vibration
from ..inputs._edits import Edits
from ..inputs._settings import InputFile, Settings
from ._engine import Engine
from ._journal import Journal
from ._probe import probe_vibration
from ._questions import require_energy_to_follow_forces
from ._session import open_session
from ._settle import settle
from ._state import with_thermal_momenta

_MOST_SETTLING_STEPS = 200


def measure(source: InputFile, asked: str | None, sockets_prefix: str | None) -> list[Vibration | None]:
    """Return the fastest vibration of each system, or None for a system without dynamics.

    `asked` is the purpose of the run, if the user has named one. Sampling masses are tried for static averages.
    """
    all_settings = [system[0] for system in source.systems]
    found: list[Vibration | None] = [None] * len(all_settings)
    if not any(settings.mode for settings in all_settings):
        return found
    with open_session(source, "measure", sockets_prefix, is_pilot=False) as session:
        engine = Engine(source, session, Journal(session, None))
        state = engine.start
        frequencies = [0.0] * len(found)
        with tqdm(desc="Measuring", unit=" force calls", file=sys.stderr, disable=None) as progress:
            session.on_calls = progress.update
            if all(map(_can_settle, all_settings)) and not all(map(_starts_thermal, all_settings)):
                require_energy_to_follow_forces(engine)
                state = with_thermal_momenta(state, engine.systems)
                settled = settle(engine, state, [Edits()] * len(found), _MOST_SETTLING_STEPS)
                state = settled.state
                frequencies = list(settled.frequencies)
            counted = 0  # the first system bears the cost of the settling
            for index, system in enumerate(source.systems):
                if system[0].mode:
                    try_masses = takes_masses(system[0], purpose_of(system[0], system, asked, OH_STRETCH))
                    vibration = probe_vibration(engine, state, index, try_masses, frequencies[index])
                    found[index], counted = vibration._replace(force_calls=session.calls - counted), session.calls
    return found


def _can_settle(settings: Settings) -> bool:
    return not outside_model(settings) and settings.tag == "dynamics" and settings.temperatures[0] > 0


def _starts_thermal(settings: Settings) -> bool:
    """Say whether a system starts from the checkpoint of a run at its temperature, and so needs no settling."""
    return settings.start.kind == "stored" and settings.start.is_at(settings.temperatures[0])
