"""Each example runs, saves its figures, and gives numbers that something independent confirms."""

import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from references.closed_forms import Rod, drude_lorentz
from scipy.optimize import newton
from scipy.special import hankel1, jv

pytestmark = pytest.mark.slow
matplotlib.use("Agg")


def run(name, directory, figures):
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    result = script["main"](directory / "new")
    assert len([path for path in (directory / "new").glob("*.png") if path.stat().st_size > 5000]) == figures
    return script, result


class Rods:
    """Equal rods at complex positions, by multipoles and Graf's theorem."""

    def __init__(self, rod, centres, most):
        self.rod, self.z = rod, np.repeat(centres, 2 * most + 1)
        self.m = np.tile(np.arange(-most, most + 1), len(centres))

    def solve(self, k, incident):
        """Return the outgoing amplitudes for incident ones, each a function of the host's wavenumber."""
        q, apart, orders = self.rod.medium(*self.rod.host, k)[0], self.z[:, None] - self.z, self.m - self.m[:, None]
        coupling = hankel1(orders, q * np.abs(apart + (apart == 0))) * np.exp(1j * orders * np.angle(apart))
        b, scale = self.rod.coefficients(self.m, k), jv(self.m, q * self.rod.radius)
        matrix = np.eye(len(b)) - (b / scale)[:, None] * coupling * (apart != 0) * scale
        return scale * np.linalg.solve(matrix, b / scale * incident(q)), q

    def echo(self, k, point):
        """Return what comes back to a line source whose own field is H₀."""

        def waves(q, sign):
            return hankel1(sign * self.m, q * abs(point - self.z)) * np.exp(
                sign * 1j * self.m * np.angle(point - self.z)
            )

        amplitudes, q = self.solve(k, lambda q: (-1.0) ** self.m * waves(q, -1))
        return amplitudes @ waves(q, 1)

    def pole(self, guess, point):
        return newton(lambda k: 1 / self.echo(k, point), guess, x1=guess * (1 + 1e-5), tol=1e-10)

    def extinction(self, k):
        """Return the width for a wave from above."""

        def plane(q):
            return (-1.0) ** self.m * np.exp(-1j * q * self.z.imag)

        amplitudes, q = self.solve(k, plane)
        return -4 / q.real * (amplitudes @ plane(q).conj()).real


def test_triangle_rod(tmp_path):
    """The values are from elements of order 7 on a graded mesh; the paper prints 10.61 and 9.89."""
    _, result = run("triangle_rod", tmp_path, 8)
    assert result["wavelength"] == pytest.approx([10.610459, 9.894683], 1e-4)
    assert result["q"] == pytest.approx([13.96282, 9.42177], 1e-3)
    assert result["absorption"] == pytest.approx([0.810889, 1.568900, 1.594117, 1.540048], 1e-3)
    assert np.ravel(result["coupling"]) == pytest.approx([17.6645, 2.0788, 6.3331, 14.4461], 1e-3)
    five, ten, fifty, full = result["errors"].values()
    assert five > ten > fifty > 1e-6 > full


def test_slit_grating(tmp_path):
    """The values are from elements of order 7 and from a Fourier modal method."""
    _, result = run("slit_grating", tmp_path, 8)
    normal, oblique = result[0], result[0.1]
    assert normal["wavelength"] == pytest.approx([11.072939, 10.591792, 10.293611, 8.654684, 7.867487, 7.669109], 1e-4)
    assert oblique["wavelength"] == pytest.approx([11.062453, 10.881352, 10.032169, 8.708476, 7.82654, 7.66739], 1e-4)
    assert np.delete(normal["q"], [1, 3]) == pytest.approx([3.56190, 85.9056, 60.2590, 5.71280], 1e-2)
    assert min(normal["q"][1], normal["q"][3]) > 1e7
    assert oblique["q"] == pytest.approx([3.55467, 220.597, 136.910, 503.299, 66.5056, 5.72993], 1e-2)
    assert normal["R0 at 9"] == pytest.approx(0.64231, abs=2e-4)
    assert max(normal["errors"]["with background"], oblique["errors"]["with background"]) < 1e-6


def test_plasmonic_dimer(tmp_path):
    script, result = run("plasmonic_dimer", tmp_path, 1)
    gold, radius, extinction = result["gold"], script["RADIUS"], result["extinction"]
    eps = drude_lorentz(gold.eps_inf, *((pole.omega_p, pole.gamma, pole.omega_0) for pole in gold.poles))
    dimer = Rods(Rod("TM", (radius, eps), host=(2.25, 1)), np.array([-1, 1]) * (radius + script["GAP"] / 2), 35)
    assert result["k"] == pytest.approx(dimer.pole(result["k"], 0.05j), 1e-4)
    assert extinction.values == pytest.approx(
        [dimer.extinction(k) for k in 2 * np.pi / extinction.wavelength.values], 1e-3
    )
    assert result["misfit"] < 0.02 and result["error"] < 1e-6


def test_cavity_purcell(tmp_path):
    _, result = run("cavity_purcell", tmp_path, 1)
    sites = [0.6 * complex(i, j) for i in range(-2, 3) for j in range(-2, 3) if i or j]
    crystal = Rods(Rod("TE", (0.12, 11.56)), sites, 4)
    k = crystal.pole(result["k"], 0)
    ldos = 1 + crystal.echo(result["k"].real, 0).real
    assert result["k"] == pytest.approx(k, 1e-4)
    assert result["q"] == pytest.approx(-k.real / k.imag / 2, 1e-2)
    assert result["ldos"] == pytest.approx(ldos, 1e-3)
    assert result["purcell"] == pytest.approx(ldos, 1e-2)


def test_bound_state_bands(tmp_path):
    _, result = run("bound_state_bands", tmp_path, 1)
    assert list(result["exponents"]) == pytest.approx([10.591792, 8.654684], 1e-4)
    assert list(result["exponents"].values()) == pytest.approx([-2, -2], abs=0.05)
    oblique = result["bands"].sel(alpha=0.1)
    assert oblique.wavelength.values == pytest.approx([10.881352, 10.032169, 8.708476, 7.826540], 1e-4)
    assert oblique.q.values == pytest.approx([220.597, 136.910, 503.299, 66.5056], 1e-2)


def test_tune_resonator(tmp_path):
    script, result = run("tune_resonator", tmp_path, 1)
    ring = Rod("TE", (result["radius"] - script["WIDTH"], 1), (result["radius"], 3.4**2))
    assert 2 * np.pi / ring.pole(5, result["k"]).real == pytest.approx(1.55, 2e-5)
    assert result["converged"] and result["solves"] <= 4
