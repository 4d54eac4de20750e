"""The shear stress in a twisted shaft."""

from pathlib import Path

import plapeig

results = plapeig.poisson(Path(__file__).with_name("shaft.svg"), p=2, source=2, tol=1e-5)
assert results.converged

solution = results[2]
print(f"The torsion constant is {2 * solution.integral:.0f}, and the area is {results.measure:.2f}.")
print(f"The stress peaks at {solution.peak_flux:.2f}, near x = {solution.peak_at[0]:.2f}. The exact peak is 36.")
print(f"The flux through the keyway is {solution.fluxes['keyway']:.2f}.")

figure = results.plot(show="flux", axes=True, title="Shear stress, for a unit twist and shear modulus")
figure.savefig("stress.png", dpi=180)
