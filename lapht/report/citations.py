"""The papers to cite for the methods that a card used."""

import json

from lapht.results.folder import ResultsFolder
from lapht.wick.dilution import DilutionScheme

_PAPERS = {
    "the operators": "C. Morningstar et al., Phys. Rev. D 88 (2013) 014511, arXiv:1303.6816",
    "LapH smearing, or distillation": "M. Peardon et al., Phys. Rev. D 80 (2009) 054506, arXiv:0905.2160",
    "stochastic LapH": "C. Morningstar et al., Phys. Rev. D 83 (2011) 114505, arXiv:1104.3870",
    "dilution": "J. Foley et al., Comput. Phys. Commun. 172 (2005) 145, hep-lat/0505023",
    "stout smearing": "C. Morningstar and M. Peardon, Phys. Rev. D 69 (2004) 054501, hep-lat/0311018",
    "the clover term": "B. Sheikholeslami and R. Wohlert, Nucl. Phys. B 259 (1985) 572",
    "the anisotropic action": "H.-W. Lin et al., Phys. Rev. D 79 (2009) 034502, arXiv:0810.3588",
    "multigrid": "R. Babich et al., Phys. Rev. Lett. 105 (2010) 201602, arXiv:1005.3043",
    "the heat bath": "N. Cabibbo and E. Marinari, Phys. Lett. B 119 (1982) 387",
    "hybrid Monte Carlo": "S. Duane et al., Phys. Lett. B 195 (1987) 216",
    "mass preconditioning": "M. Hasenbusch, Phys. Lett. B 519 (2001) 177, hep-lat/0107019",
    "RHMC": "M. A. Clark, A. D. Kennedy and Z. Sroczynski, Nucl. Phys. B Proc. Suppl. 140 (2005) 835",
    "the GEVP": "B. Blossier et al., JHEP 04 (2009) 094, arXiv:0902.1265",
    "the Akaike average": "W. I. Jay and E. T. Neil, Phys. Rev. D 103 (2021) 114502, arXiv:2008.01069",
    "autocorrelation times": "U. Wolff, Comput. Phys. Commun. 156 (2004) 143, hep-lat/0306017",
}


def citations(folder: ResultsFolder) -> list[tuple[str, str]]:
    """(method, paper). Where the card leaves a choice to lapht, the first configuration's quark lines tell it."""
    card, first = folder.card, folder.manifest.configurations[:1]
    action, chain, names = card.action, card.generate, [name for entry in first for name in entry.quarks]
    lines = [folder.store.attributes(name) for name in names if folder.has(name)]
    schemes = [json.loads(own["inputs"])["scheme"] for own in lines] or [card.dilution.forward] * bool(names)
    is_noisy = not all(DilutionScheme.parse(own).is_exact for own in schemes)
    is_dynamical = bool(chain and chain.algorithm == "rhmc")
    has_quarks = bool(names) or is_dynamical
    used = {
        "the operators": card.has_operators,
        "LapH smearing, or distillation": card.smearing,
        "stochastic LapH": is_noisy,
        "dilution": is_noisy,
        "stout smearing": (card.smearing and card.smearing.stout.effective.steps)
        or (has_quarks and action.stout.effective.steps),
        "the clover term": has_quarks and (action.clover_s or action.clover_t),
        "the anisotropic action": (has_quarks and action.xi_0 != 1) or (chain and chain.gauge_action == "symanzik"),
        "multigrid": any(own["solver"] == "multigrid" for own in lines)
        or (names and card.compute.solver == "multigrid"),
        "the heat bath": chain and not is_dynamical,
        "hybrid Monte Carlo": is_dynamical,
        "mass preconditioning": is_dynamical and chain and chain.hasenbusch != [],
        "RHMC": is_dynamical and action.strange,
        "the GEVP": any(fit.gevp for fit in card.fits),
        "the Akaike average": any(fit.akaike for fit in card.fits),
        "autocorrelation times": card.fits or chain,
    }
    return [(method, _PAPERS[method]) for method in _PAPERS if used[method]]
