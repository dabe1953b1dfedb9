"""Setting RHMC up without a card, and a chain's card."""

import numpy as np

from lapht.generate.gauge_action import GaugeAction
from lapht.generate.pseudofermions import Pseudofermions, Sea
from lapht.generate.rational import SpectralRange
from lapht.generate.rhmc import Rhmc, Settings
from lapht.lattice.dirac import CloverAction
from lapht.lattice.fold import Fold, folded_sites
from lapht.lattice.gauge import GaugeField
from lapht.lattice.sea import SeaAction

import dense

CLOVER = {"xi_0": 2.0, "nu": 1.1, "clover_s": 1.2, "clover_t": 0.9}
STOUT = {"rho": 0.12, "steps": 2}
MASSES = {"light": -0.1, "strange": 0.1}
SYMANZIK = {"beta": 3.0, "xi_0": 2.0, "u_s": 0.8, "u_t": 0.95}


def rough_links(*lattice, spread=0.3):
    return dense.random_su3(np.random.default_rng(1), (*lattice[::-1], 4), spread)


class Bench:
    """Every part of the action, on one field."""

    def __init__(self, device, links, force_real=float, force_tolerance=1e-12, antiperiodic=True, twisted=(0.5, 1.2)):
        field = GaugeField.upload(device, links, float)
        self.device, self.plain, self.fold = device, links, Fold(device, field.lattice)
        action = SeaAction(CloverAction(0, **CLOVER, antiperiodic=antiperiodic), *STOUT.values())
        self.sea = Sea(action, MASSES, 1e-12, 1e-12, force_tolerance, 1000)
        self.rhmc = Rhmc(self.fold, GaugeAction.symanzik(**SYMANZIK), self.sea, 0.5, 1.8, np.dtype(force_real), 7)
        self.links, self.quarks, self.twisted = (
            self.fold.fold(field),
            Pseudofermions(self.fold, self.sea, 7, 0),
            twisted,
        )
        self.quarks.survey(self.links)
        self.range = SpectralRange.around(*self.quarks.spectra["strange"])

    def refresh(self):
        return self.quarks.refresh(self.links, self.twisted, self.range)

    def propose(self, steps, number=0):
        return self.rhmc.propose(self.links, number, Settings(steps, self.twisted, self.range))

    def folded(self, links):
        return self.fold.fold(GaugeField.upload(self.device, links, float))

    def unfolded(self, matrices):
        return self.device.download(self.fold.unfold(matrices).links)

    def spinor(self, *halves):
        """[site, colour, chiral spin], flat; zero on a parity that is not given."""
        values = np.concatenate([self.device.download(half) for half in halves]).reshape(-1, 4, 3, 2, 8)
        whole = np.zeros((self.fold.lattice.volume, 3, 4), complex)
        whole[folded_sites(self.fold.lattice)[: len(values)]] = np.einsum("bscrl,r->blcs", values, [1, 1j])
        return whole.ravel()


def dynamical(action=None, **changes):
    generate = {"lattice": [2, 2, 2, 4], "algorithm": "rhmc", "beta": 5.0, "thermalize": 6, "separation": 3}
    quarks = {"clover_s": 1.0, "clover_t": 1.0, "light": {"mass": -0.2}, "strange": {"mass": 0.0}}
    return {"ensemble": {"generate": generate | {"configurations": 3} | changes}, "action": quarks | (action or {})}
