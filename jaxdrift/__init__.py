"""Learn the force behind a noisy time series, with honest uncertainty."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from jaxdrift._api.batch import fit_many
    from jaxdrift._api.evidence import log_evidence, posterior_mean
    from jaxdrift._api.fit import fit, fit_joint
    from jaxdrift._api.likelihood import log_likelihood
    from jaxdrift._api.posterior import JointPosterior, Posterior, load
    from jaxdrift._api.stepping import sampler
    from jaxdrift._api.timescales import timescales
    from jaxdrift._data.series import Series
    from jaxdrift._kernels.simulate import simulate
    from jaxdrift._methods.paper import sample_posterior
    from jaxdrift._model.bases import Basis, Fourier, Schauder
    from jaxdrift._model.bias import Harmonic, Pull
    from jaxdrift._model.changing import Hills
    from jaxdrift._model.priors import GaussianPrior, Prior
    from jaxdrift._notices import JaxdriftWarning
    from jaxdrift._readers.read import read
    from jaxdrift._readers.windows import read_windows

__all__ = [
    "Basis",
    "Fourier",
    "GaussianPrior",
    "Harmonic",
    "Hills",
    "JaxdriftWarning",
    "JointPosterior",
    "Posterior",
    "Prior",
    "Pull",
    "Schauder",
    "Series",
    "fit",
    "fit_joint",
    "fit_many",
    "load",
    "log_evidence",
    "log_likelihood",
    "posterior_mean",
    "read",
    "read_windows",
    "sample_posterior",
    "sampler",
    "simulate",
    "timescales",
]

# Names load on first use, so that the command answers --help without waiting for JAX.
_MODULES = {
    "_readers.read": ["read"],
    "_data.series": ["Series"],
    "_kernels.simulate": ["simulate"],
    "_methods.paper": ["sample_posterior"],
    "_model.bases": ["Basis", "Fourier", "Schauder"],
    "_model.bias": ["Harmonic", "Pull"],
    "_model.changing": ["Hills"],
    "_readers.windows": ["read_windows"],
    "_model.priors": ["GaussianPrior", "Prior"],
    "_notices": ["JaxdriftWarning"],
    "_api.posterior": ["JointPosterior", "Posterior", "load"],
    "_api.batch": ["fit_many"],
    "_api.evidence": ["log_evidence", "posterior_mean"],
    "_api.fit": ["fit", "fit_joint"],
    "_api.likelihood": ["log_likelihood"],
    "_api.stepping": ["sampler"],
    "_api.timescales": ["timescales"],
}


def __getattr__(name: str) -> _typing.Any:
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version(__name__)
    for module, names in _MODULES.items():
        if name in names:
            return getattr(_importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
