"""A study's receivers, with what only the imported function of a user can tell: which options it takes."""

import inspect
import warnings
from pathlib import Path
from typing import Any

from qmimo.config.receiver import ReceiverSpec
from qmimo.config.study import Experiment, Study
from qmimo.config.system import SystemSpec
from qmimo.config.values import require_known
from qmimo.montecarlo.trial import own_function, require_options


def options_for(receiver: ReceiverSpec, study: Study) -> dict[str, Any]:
    """Those of a cell's receiver, less the swept ones that are meant for other receivers."""
    swept = study.swept_options.values()
    return {
        key: value for key, value in receiver.options.items() if key not in swept or _takes(receiver, key)
    }


def require_runnable(experiment: Experiment) -> None:
    """Refuse now what would stop the first block of a user's function."""
    study, known = experiment.study, set(SystemSpec.model_fields)
    for receiver in (receiver for receiver in study.receivers if receiver.own):
        if missing := [name for name in receiver.files if not Path(name).exists()]:
            raise ValueError(f"files of {receiver.name}: got {missing[0]!r}; allowed: a file that exists")
        try:
            parameters = _parameters(receiver)
        except Exception as error:  # whatever the user's module raises
            allowed = f"a function that imports ({error.__cause__ or error!r})"
            raise ValueError(f"receivers: got {receiver.name!r}; allowed: {allowed}") from None
        swept = {option: None for option in study.swept_options.values() if _takes(receiver, option)}
        require_options(receiver.name, swept | receiver.options)
        known |= set(parameters)
        for key in parameters.keys() & study.sweep.keys() - study.swept_options.keys() - {*receiver.options}:
            warnings.warn(
                f"the sweep changes the system's {key}; for that of {receiver.name}, write option_{key}",
                stacklevel=2,
            )
    for option in study.swept_options.values():
        if not any(_takes(receiver, option) for receiver in study.receivers):
            require_known([option], sorted(known - {option}))


def _takes(receiver: ReceiverSpec, option: str) -> bool:
    if not receiver.own:
        return receiver.may_take(option)
    parameters = _parameters(receiver)
    anything = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    return anything or ("channel" if option == "known_channel" else option) in parameters


def _parameters(receiver: ReceiverSpec) -> dict[str, inspect.Parameter]:
    """Those after `received`, `pilots` and `system`."""
    listed = inspect.signature(own_function(receiver.name)).parameters.values()
    return {p.name: p for place, p in enumerate(listed) if place >= 3 or p.kind >= p.KEYWORD_ONLY}
