"""Units of energy, and the size of kT in them."""

import math
import numbers
from typing import Any

from jaxdrift._notices import InputError

GAS_CONSTANT = {"kJ/mol": 8.314462618e-3, "kcal/mol": 8.314462618e-3 / 4.184, "eV": 8.617333262e-5}
"""Per kelvin. The calorie is the thermochemical one, as in simulation programs."""
REDUCED = "reduced"
"""Units in which Boltzmann's constant is 1, so that the temperature is kT."""
ENERGY_UNITS = (*GAS_CONSTANT, "kT", REDUCED)


def with_kt(kt: Any, temperature: Any, energy_unit: Any) -> tuple[Any, Any]:
    """The temperature and the unit of energy that these three arguments come to."""
    if kt is None:
        return temperature, energy_unit
    if (temperature, energy_unit) != (None, None):
        raise InputError(
            "kt= (--kt) takes the place of temperature= (--temperature) and energy_unit= "
            "(--energy-unit). Leave out one or the others."
        )
    if not (isinstance(kt, numbers.Real) and 0 < float(kt) < math.inf):
        raise InputError(f"kt= (--kt) must be a positive number, not {kt!r:.60}.")
    return float(kt), REDUCED


def energy_unit_named(text: Any) -> str:
    """The usual spelling of a unit given in any letter case."""
    for unit in ENERGY_UNITS:
        if isinstance(text, str) and text.strip().lower() == unit.lower():
            return unit
    cause = f"{text!r:.60} is not a unit of energy" if text else "The unit of energy is not stated"
    raise InputError(f"{cause}. Pass energy_unit= (--energy-unit) as kcal/mol, kJ/mol, eV or kT.")


def kT(temperature: float | None, energy_unit: str) -> float:
    """The thermal energy in `energy_unit`, at a temperature in kelvin. "kT" needs none."""
    unit = energy_unit_named(energy_unit)
    positive = isinstance(temperature, numbers.Real) and 0 < float(temperature) < math.inf
    if temperature is not None and not positive:
        raise InputError(
            "temperature= (--temperature) must be a positive number of kelvin, "
            f"not {temperature!r:.60}."
        )
    if unit == "kT":
        return 1.0
    if temperature is None:
        raise InputError(
            f"Energies in {unit} need the temperature of the run. "
            "Pass it in kelvin as temperature= (--temperature) or, in reduced units, as kt= (--kt)."
        )
    return GAS_CONSTANT.get(unit, 1.0) * float(temperature)
