"""Fit, identify and test kinetic models.

The public names are imported on first use, so that `ratelaw --help` loads nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ratelaw.errors import InputError, RatelawError, SimulationError, UnsupportedError

if TYPE_CHECKING:
    from ratelaw.runtime.collaborate.certificates import verify as verify
    from ratelaw.runtime.collaborate.consistency import consistency as consistency
    from ratelaw.runtime.collaborate.discrimination import discriminate as discriminate
    from ratelaw.runtime.collaborate.prediction import predict as predict
    from ratelaw.runtime.estimate.ensemble import ensemble as ensemble
    from ratelaw.runtime.estimate.fit import fit as fit
    from ratelaw.runtime.estimate.minimize import minimize as minimize
    from ratelaw.runtime.identify.bootstrap import bootstrap as bootstrap
    from ratelaw.runtime.identify.design import design as design
    from ratelaw.runtime.identify.fisher import identify as identify
    from ratelaw.runtime.identify.profiles import profile as profile
    from ratelaw.runtime.model import load_model as load_model
    from ratelaw.runtime.problem import load as load
    from ratelaw.runtime.saved import load_run as load_run

__version__ = "0.1.0"

_HOMES = {
    "fit": "ratelaw.runtime.estimate.fit",
    "minimize": "ratelaw.runtime.estimate.minimize",
    "ensemble": "ratelaw.runtime.estimate.ensemble",
    "identify": "ratelaw.runtime.identify.fisher",
    "profile": "ratelaw.runtime.identify.profiles",
    "bootstrap": "ratelaw.runtime.identify.bootstrap",
    "design": "ratelaw.runtime.identify.design",
    "consistency": "ratelaw.runtime.collaborate.consistency",
    "predict": "ratelaw.runtime.collaborate.prediction",
    "discriminate": "ratelaw.runtime.collaborate.discrimination",
    "verify": "ratelaw.runtime.collaborate.certificates",
    "load": "ratelaw.runtime.problem",
    "load_model": "ratelaw.runtime.model",
    "load_run": "ratelaw.runtime.saved",
}

__all__ = ["InputError", "RatelawError", "SimulationError", "UnsupportedError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ratelaw' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
