"""SFI's linear estimators on paths in two coordinates. It replaces the file that it is given.

SFI gives a force and D. F is the potential that fits their ratio best, at the path's own points.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def main(file: str) -> None:
    from SFI import OverdampedLangevinInference, TrajectoryCollection
    from SFI.statefunc import make_basis

    given = dict(np.load(file))
    waves = np.array(
        [(i, j) for i in range(4) for j in range(-3, 4) if (i, j) > (0, 0) and i**2 + j**2 < 10]
    )
    powers = [(i, j) for i in range(5) for j in range(5 - i) if i + j]

    def scalars(x: jax.Array) -> jax.Array:
        if given["period"]:
            return jnp.concatenate([jnp.ones(1), jnp.sin(waves @ x), jnp.cos(waves @ x)])
        return jnp.stack([1.0 + 0 * x[0], *(x[0] ** i * x[1] ** j for i, j in powers)])

    count, energies, tensors = 2 * len(scalars(jnp.ones(2))), [], []
    basis = make_basis(lambda x: jnp.kron(jnp.eye(2), scalars(x)), dim=2, rank=1, n_features=count)
    for x in given["paths"]:
        x = np.unwrap(x, axis=0) if given["period"] else x
        inference = OverdampedLangevinInference(
            TrajectoryCollection.from_arrays(X=x, dt=float(given["step"]))
        )
        inference.compute_diffusion_constant(method="MSD")
        inference.infer_force_linear(basis, preset="clean")
        tensors.append(np.asarray(inference.diffusion_average))
        pull = -np.asarray(inference.force_inferred(x)) @ np.linalg.inv(tensors[-1])
        slopes = np.asarray(jax.vmap(jax.jacfwd(scalars))(x)).swapaxes(1, 2).reshape(pull.size, -1)
        energies.append(
            jax.vmap(scalars)(given["points"]) @ np.linalg.lstsq(slopes, pull.ravel())[0]
        )
    np.savez(file, energies=energies, tensors=tensors)


if __name__ == "__main__":
    main(sys.argv[1])
