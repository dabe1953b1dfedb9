"""The papers to cite for the methods that a card used."""

import json
import tomllib
from importlib import resources

from lapht.results.folder import ResultsFolder
from lapht.wick.dilution import DilutionScheme


def citations(folder: ResultsFolder) -> list[tuple[str, str]]:
    """(method, paper). Where the card leaves a choice to lapht, the first configuration's quark lines tell it."""
    card, first = folder.card, folder.configurations[:1]
    action, chain, names = card.action, card.generate, [name for entry in first for name in entry.quarks]
    lines = [folder.store.attributes(name) for name in names if folder.has(name)]
    schemes = [json.loads(own["inputs"])["scheme"] for own in lines] or [card.dilution.forward] * bool(names)
    is_noisy = not all(DilutionScheme.parse(own).is_exact for own in schemes)
    is_dynamical = bool(chain and chain.algorithm == "rhmc")
    has_quarks = bool(names) or is_dynamical
    is_stout = (card.smearing and card.smearing.stout.effective.steps) or (has_quarks and action.stout.effective.steps)
    is_multigrid = any(own["solver"] == "multigrid" for own in lines) or (names and card.compute.solver == "multigrid")
    used = {
        "the operators": card.has_operators,
        "LapH smearing, or distillation": card.smearing,
        "stochastic LapH": is_noisy,
        "dilution": is_noisy,
        "stout smearing": is_stout,
        "the clover term": has_quarks and (action.clover_s or action.clover_t),
        "the anisotropic action": (has_quarks and action.xi_0 != 1) or (chain and chain.gauge_action == "symanzik"),
        "multigrid": is_multigrid,
        "the heat bath": chain and not is_dynamical,
        "hybrid Monte Carlo": is_dynamical,
        "mass preconditioning": is_dynamical and chain and chain.hasenbusch != [],
        "RHMC": is_dynamical and action.strange,
        "the GEVP": any(fit.gevp or "gevp" in fit.open_keys for fit in card.fits),
        "the Akaike average": any(fit.akaike for fit in card.fits),
        "the quantisation condition": card.scattering,
        "autocorrelation times": card.fits or chain,
    }
    papers = tomllib.loads(resources.files("lapht.report").joinpath("papers.toml").read_text("utf-8"))
    return [(method, papers[method]) for method in used if used[method]]
