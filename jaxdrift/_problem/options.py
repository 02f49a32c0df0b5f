"""The options of a fit, checked before any long work."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdrift._model.bases import AnyBasis, Fourier, Line, Schauder
from jaxdrift._model.priors import AnyPrior, hierarchy, plain_model, plain_prior
from jaxdrift._model.pytree import check_choice, check_count, check_number, is_traced
from jaxdrift._notices import InputError

METHODS = ("auto", "continuous", "bridge", "marginal", "laplace", "stationary", "reweight")
BY_POSITIONS = ("stationary", "reweight")
"""The methods that fit no motion."""
DEFAULT_BETA = "fit"
DEFAULT_TAILS = "horseshoe"
LEVEL_CAPS = (32, 64, 128)
"""The default basis takes the first cap that the data do not push against."""
MOST_STORED = 250_000_000
"""Coefficients kept over all chains and draws: 2 GB."""
MOST_DENSE = 1024
"""Functions in a dense factorisation, whose cost grows as their cube."""
NAMED_STEP = ("stride", "method", "impute", "noise")
"""A caller who gives one of these has chosen how to treat the step, so the lag is then 1."""


@dataclass(frozen=True)
class Options:
    sigma: Any = "constant"
    noise: Any = 0.0
    equilibrium: bool | None = None
    basis: AnyBasis | None = None
    prior: AnyPrior | None = None
    method: str = "auto"
    impute: int | None = None
    jumps: str = "gibbs"
    chains: int = 2
    warmup: int | None = None
    draws: int | None = None
    seed: int = 0
    lag: int | str = 1
    radial: bool = False
    any_route: bool = False
    """Whether the fit may rest on the positions alone: neither a method nor a lag was named."""

    @classmethod
    def of_call(cls, given: dict[str, Any], lag: int | str = "auto") -> "Options":
        """From the arguments of `fit`, where None stands for one that the caller left out."""
        given = {name: value for name, value in given.items() if value is not None}
        if isinstance(given.get("method"), str) and given["method"] == "auto":
            del given["method"]
        given["any_route"] = given.get("lag", lag) == given.get("method", "auto") == "auto"
        given = {"sigma": "auto", "lag": 1 if given.keys() & NAMED_STEP else lag, **given}
        return cls(**{name: given[name] for name in cls.__dataclass_fields__ if name in given})

    def __post_init__(self) -> None:
        if is_traced(vars(self)):
            raise InputError(
                "A fit cannot run under jit, grad or vmap. Use jd.sample_posterior, "
                "jd.log_evidence, jd.posterior_mean or jd.log_likelihood there."
            )
        check_number("sigma", self.sigma, words=("auto", "constant", "varying"))
        check_number("noise", self.noise, zero=True, words=("fit",))
        check_choice("method", self.method, METHODS)
        check_choice("jumps", self.jumps, ("gibbs", "walk"))
        check_count("chains", self.chains, 1, 1024)
        check_count("seed", self.seed, 0, 2**64 - 1)
        for name, least in (("impute", 0), ("warmup", 0), ("draws", 1)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least, 2**30)
        if isinstance(self.lag, str):
            check_choice("lag, if not a number of rows,", self.lag, ("auto",))
        else:
            check_count("lag", self.lag, 1, 2**30)
        if not isinstance(self.equilibrium, bool | np.bool_ | None):
            raise InputError(f"equilibrium must be True or False, not {self.equilibrium!r}.")
        if not isinstance(self.radial, bool | np.bool_):
            raise InputError(f"radial must be True or False, not {self.radial!r}.")
        self._check_method()
        self._check_size()

    @property
    def varying(self) -> bool:
        return isinstance(self.sigma, str) and self.sigma == "varying"

    @property
    def knows_sigma(self) -> bool:
        return not isinstance(self.sigma, str)

    @property
    def noisy(self) -> bool:
        return isinstance(self.noise, str) or bool(self.noise > 0)

    @property
    def by_paths(self) -> str | None:
        """The method asked for, if it is one that needs a whole path, free of noise and bias."""
        if self.method in ("continuous", "bridge"):
            return self.method
        return None if self.impute is None else "bridge"

    @property
    def chooses_sigma(self) -> bool:
        automatic = isinstance(self.sigma, str) and self.sigma == "auto"
        return automatic and self.lag != 1 and not self.by_paths

    def check_serves_bias(self) -> None:
        if self.by_paths:
            raise InputError(
                f'method="{self.by_paths}" cannot serve a bias. Leave out the method and impute.'
            )
        if self.noisy:
            raise InputError(
                "Measurement noise cannot be fitted together with a bias. Leave out noise= "
                "(--noise): the automatic lag steps over it."
            )

    @property
    def has_default_prior(self) -> bool:
        """The command passes a `Line` for the default with another beta or cap."""
        return self.prior is None and (self.basis is None or isinstance(self.basis, Line))

    def model(self, harmonic: int = 0, periodic: bool = True) -> tuple[AnyBasis, AnyPrior]:
        """The basis and the prior. Naming either one selects the paper's default for the other."""
        needed = max(harmonic + 1, getattr(self.prior, "level", None) or 0)
        cap = next((cap for cap in LEVEL_CAPS if cap >= needed), needed)
        if not self.has_default_prior:
            basis = Fourier(max_level=cap) if self.basis is None else self.basis
            return plain_model(basis, self.prior, periodic)
        numbers = (self.basis.beta, self.basis.max_level) if self.basis else (DEFAULT_BETA, cap)
        basis = Fourier(*numbers) if periodic else Line(*numbers)
        return basis, replace(plain_prior(periodic), tails=DEFAULT_TAILS)

    def walk(self, basis: AnyBasis) -> float | None:
        return basis.walk_probability if self.jumps == "walk" else None

    def _check_method(self) -> None:
        if self.impute is not None and self.method not in ("auto", "bridge"):
            raise InputError(
                f'impute applies to method="bridge" only, not to "{self.method}". Leave it out.'
            )
        if self.method in BY_POSITIONS and (self.noisy or self.lag not in (1, "auto")):
            raise InputError(
                f'method="{self.method}" takes each value as it is, and pairs none. Leave out '
                "noise= (--noise) and lag= (--lag)."
            )
        if self.by_paths and (self.noisy or (self.varying and self.by_paths == "bridge")):
            option = "measurement noise" if self.noisy else 'sigma="varying"'
            raise InputError(
                f'method="{self.by_paths}" cannot serve {option}. Use method="marginal" or "auto", '
                "without impute."
            )
        if self.lag != 1 and (self.noisy or self.by_paths == "bridge"):
            raise InputError(
                f"{'The noise filter' if self.noisy else 'The bridge method'} follows one path, so "
                "it cannot serve the overlapping pairs of a lag. Use stride= (--stride) in place "
                "of lag= (--lag)."
            )

    def _check_size(self) -> None:
        basis, prior = self.model()
        size = hierarchy(basis, prior).sizes[-1]
        if self.chains * (self.draws or 1000) * size > MOST_STORED:
            raise InputError(
                f"{self.chains} chain(s) of {self.draws or 1000:,} draws of {size} coefficients "
                f"would exceed the limit of {MOST_STORED:,} stored numbers. Take fewer draws."
            )
        sparse = self.method in ("continuous", "bridge") and not (self.equilibrium or self.varying)
        if isinstance(basis, Schauder) and size > MOST_DENSE and not sparse:
            raise InputError(
                f"Over {MOST_DENSE} Schauder functions need the sparse factorisation: use "
                'method="continuous" or "bridge" with a constant sigma and without equilibrium, or '
                "max_level=11."
            )

    def identity(self) -> dict[str, Any]:
        """Everything that decides the draws, as arrays, numbers and strings."""
        model = {type(part).__name__: vars(part) for part in self.model()}
        plain = {
            name: value for name, value in vars(self).items() if name not in ("basis", "prior")
        }
        return {**plain, **model, "seed": str(self.seed), "grows": self.basis is None}
