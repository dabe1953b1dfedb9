"""The fits stage: which fits are stored under which names, and making those that are missing."""

from collections.abc import Callable

from lapht import progress
from lapht.analysis.doubts import doubts_about
from lapht.card.analysis import Fit
from lapht.card.card_text import fits_text
from lapht.card.models import Card
from lapht.digest import digest
from lapht.errors import ComputationError, LostResultError
from lapht.report.table import results_text
from lapht.results.channel import ChannelMatrices
from lapht.results.failures import Failures
from lapht.results.fit_result import FitResult
from lapht.results.folder import ResultsFolder
from lapht.results.store import ResultFile
from lapht.spectrum.derived import add_scattering, spectrum_of
from lapht.spectrum.fit_checks import sample_problems
from lapht.spectrum.level_fit import fit_level
from lapht.spectrum.proposals import PROPOSALS, propose
from lapht.spectrum.scattering_fits import make_scattering
from lapht.text import by_message


def _in_order(card: Card) -> list[Fit]:
    """Ratios follow the fits that they divide by, and each channel is read as seldom as it can be."""
    return sorted(card.fits, key=lambda fit: (bool(fit.ratio), list(card.channels).index(fit.channel)))


def fit_results(folder: ResultsFolder) -> dict[str, ResultFile]:
    """A fit is left out while its correlators have no names yet."""
    results: dict[str, ResultFile] = {}
    for fit in _in_order(folder.card):
        sources, channel, rows = (
            folder.sources(fit.channel),
            folder.manifest.channels[fit.channel],
            folder.rows[fit.channel],
        )
        if None not in sources and not rows.is_behind and all(name in results for name in fit.ratio or ()):
            inputs: dict[str, object] = {
                "correlators": digest([own if own.operators else own.file for own in sources if own]),
                "time_extent": channel.time_extent,
                "time_reversal": channel.time_reversal,
                "fit": fit.model_dump(exclude={"name", "channel", "ratio"}),
                "ratio": [results[name].key for name in fit.ratio or ()],
                "analysis": folder.card.analysis.model_dump(include={"resampling", "samples", "seed", "bin_size"}),
            }
            if not rows.is_plain:
                inputs["rows"] = digest(
                    [rows.positions(rows.resampling.members), rows.resampling.members, rows.resampling.weights]
                )
            if channel.image_sign < 0:
                inputs["image_sign"] = channel.image_sign
            if any(channel.turns):
                inputs["turns"] = channel.turns
            if fit.open_keys:
                inputs["proposed"] = [PROPOSALS, *fit.open_keys]
            results[fit.name] = ResultFile("fits", inputs)
    return results


def make_fits(folder: ResultsFolder, show: Callable[[str], None]) -> list[str]:
    """Returns the names of those that failed, whose reasons are stored. The table of energies is shown."""
    store, results, failures = folder.store, fit_results(folder), dict[str, str]()
    loaded: dict[str, ChannelMatrices] = {}

    def make(fit: Fit, result: ResultFile) -> None:
        if lacking := [name for name in fit.ratio or () if not store.has(results[name])]:
            raise ComputationError(f"it divides by '{lacking[0]}', whose fit has no result")
        if fit.channel not in loaded:
            loaded.clear()  # one can take gigabytes
            loaded[fit.channel] = ChannelMatrices(folder, fit.channel)
        data = loaded[fit.channel]
        if problem := next(sample_problems(fit, data.resampling, fit.range[1] - fit.range[0] + 1), None):
            raise ComputationError(problem.partition(": ")[2])  # too few configurations are done yet
        hadrons = [FitResult.read(store, results[name].name, data.resampling) for name in fit.ratio or ()]
        try:
            proposal = propose(fit, data, hadrons)
            fitted = fit_level(fit.choosing(proposal), data, hadrons, result.key)
        except ComputationError as error:
            causes = doubts_about(data.correlators.values[:, :, 0, 0].real, data.names)
            causes += folder.manifest.channels[fit.channel].doubts
            causes += filter(None, [data.spoiled.warning(range(fit.range[0], fit.range[1] + 1), folder.tolerance)])
            raise ComputationError(". Also, ".join([str(error), *causes])) from None
        fitted.summary.update({"proposal": proposal} if fit.open_keys else {})
        fitted.write(store, result)

    with progress.task("fits", len(folder.card.fits)) as advance:
        for fit in _in_order(folder.card):
            result = results.get(fit.name)
            if result and not store.has(result) and folder.is_complete(fit.channel):
                try:
                    make(fit, result)
                except LostResultError:
                    raise
                except ComputationError as failure:
                    failures[f"fit {fit.name}"] = str(failure)
            advance(1)
    spectrum = spectrum_of(folder)
    failures |= spectrum.failures | make_scattering(folder, spectrum)
    add_scattering(spectrum, folder)
    configurations = {entry.name for entry in folder.manifest.configurations}
    log = Failures(store.folder, folder.manifest.card)
    for name in log.all().keys() - configurations - failures.keys():
        log.clear(name)
    for name, why in failures.items():
        log.record(name, why)
        progress.say(f"{name} failed: {why}")
    show(results_text(spectrum))
    if proposed := [spectrum.fits[fit.name] for fit in folder.card.fits if fit.open_keys and fit.name in spectrum.fits]:
        show('\n# What lapht chose for "auto". Check it in the report, and paste it into the card to keep it.\n\n')
        show(fits_text(proposed))
    for warning in by_message(spectrum.warnings):
        progress.warn(warning)
    return list(failures)
