"""A wave from a lossy half space is refused, with a remedy that works as it is written."""

import re

import pytest

import qmem
from qmem import Material, Problem, Simulation, Stack

WATER = qmem.Tabulated.from_library("H2O", "Hale")
RESIN = qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=2e16, omega_0=2e16, gamma=1e12)])
METAL = Material(eps=-10 + 1j)


def efficiencies(superstrate, substrate, polarization="TE"):
    problem = Problem(stack=Stack(superstrate=superstrate, substrate=substrate), period=0.2, polarization=polarization)
    return Simulation(problem, 0.8).direct.efficiencies(0.8)


def refusal(*arguments):
    with pytest.raises(qmem.QmemError, match="lossy or opaque") as caught:
        efficiencies(*arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    ("material", "admittance", "count"),
    [
        (Material(eps=WATER), 1.329, 2),
        (Material(eps=RESIN), (1 + 1 / (1 - (2.35456e15 / 2e16) ** 2)) ** 0.5, 2),
        (Material.from_index(1.5 + 1e-4j), 1.5, 1),
        (Material(eps=8 + 1e-4j, mu=2), 2, 1),
    ],
)
def test_each_remedy_gives_fresnels_reflectance(material, admittance, count):
    message = refusal(material, Material())
    remedies = re.findall(r"qmem\.Material.*?\)(?= or,|\. Or)", message)
    assert len(remedies) == count and "other side" in message
    for code in remedies:
        lossless = eval(code, {"qmem": qmem, "table": WATER, "model": RESIN})
        reflectance = efficiencies(lossless, Material()).R.sum().item()
        assert reflectance == pytest.approx(((admittance - 1) / (admittance + 1)) ** 2, rel=1e-4)


@pytest.mark.parametrize("polarization", ["TM", "full"])
@pytest.mark.parametrize("substrate", [Material(eps=WATER), METAL, qmem.PEC])
def test_the_other_side_is_not_advised_where_it_is_no_better(substrate, polarization):
    message = refusal(Material(eps=WATER), substrate, polarization)
    assert "other side" not in message
    assert ("both half spaces" in message) == (substrate == Material(eps=WATER))


def test_a_metal_is_not_told_to_drop_its_loss():
    message = refusal(METAL, Material())
    assert "negligible" not in message and "Layer" in message and "other side" in message
