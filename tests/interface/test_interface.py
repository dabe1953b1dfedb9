"""The Python interface: the command's numbers and messages, and conversions that keep correlations."""

import ast
import signal
import subprocess
import sys
from collections import Counter

import gvar
import numpy as np
import pytest

import lapht as package
from lapht import interrupts
from lapht.results import writer

from studies import study
from support import ROOT
from synthetic import TIMES, file_card, matrix, moving_hadrons, noisy


def pions(lapht, name="card", seed=0, **analysis):
    channels, fits = moving_hadrons(np.random.default_rng(seed))
    fits[2] |= {"akaike": True, "scan": [2, 5]}
    derived = [{"name": "gap", "difference": ["pion(2)", "pion(0)"]}]
    return package.run(lapht.write(file_card(channels, fits, derived=derived, analysis=analysis)), name, stage="fit")


def test_the_surface_is_small_and_typed():
    names = ["ComputationError", "Energies", "Energy", "InputError", "Results", "ScatteringFit", "__version__"]
    names += ["box_matrix", "open", "run"]
    assert package.__all__ == names
    assert all(getattr(package, name) for name in names)
    assert callable(package.run)  # though a package of that name has been loaded
    assert (ROOT / "lapht" / "py.typed").is_file()


def test_it_gives_what_the_commands_give(lapht, capsys):
    results = package.run(lapht.write(study()), output=lapht.output, stage="fit")
    assert not capsys.readouterr().out
    for own in (results, package.open(str(lapht.output))):
        np.testing.assert_array_equal(own.correlators("pion", raw=True), lapht.raw("pion"))
        np.testing.assert_array_equal(own.correlators(), lapht.array("correlators"))
        [(name, energy)] = own.energies.items()
        exported = lapht.energies()[name]
        assert (energy.energy, energy.error) == (exported["energy"], exported["error"])
        np.testing.assert_array_equal(energy.samples, lapht.array("samples")[:, 0])
        assert energy.samples[0] == energy.energy
        np.testing.assert_array_equal(energy.effective()[0], np.array(exported["effective_energy"]["value"], float))
        assert own.configurations == own.status()["correlators"]["done"] == [f"cfg_{n}" for n in range(4)]


def test_bad_input_raises_the_commands_message(lapht):
    sections = study(smearing={"eigenvector": 4})
    for call, words in [(package.run, ("run", lapht.write(sections))), (package.open, ("status", "nowhere"))]:
        with pytest.raises(package.InputError) as raised:
            call(words[1])
        assert lapht(*words, status=2).err == f"error: {raised.value}\n"
    results = pions(lapht)
    for mistake, message in [
        (lambda: results.energies["pion(9)"], "did you mean 'pion"),
        (lambda: results.correlators("poin_0"), "did you mean 'pion_0'"),
        (lambda: results.correlators(), "name a channel"),
        (lambda: results.export("energy", "e.json"), "did you mean 'energies'"),
        (lambda: results.export("energies", "card.toml/e.json"), "Check the path"),
        (lambda: package.run("card.toml", stage="fitt"), "did you mean 'fit'"),
    ]:
        with pytest.raises(package.InputError, match=message):
            mistake()
    assert "pion(9)" not in results.energies


def test_a_failed_fit_raises_once_the_others_are_stored(lapht):
    rng, fits = np.random.default_rng(0), [{"name": name, "channel": name, "range": [2, 9]} for name in ("bad", "good")]
    path = lapht.write(file_card({"bad": rng.normal(size=(50, 16)), "good": noisy(np.exp(-0.3 * TIMES), rng)}, fits))
    with pytest.raises(package.ComputationError, match="fit bad failed"):
        package.run(path, "out", stage="fit")
    results = package.open("out")
    assert list(results.energies) == ["good"]
    assert "fit bad failed" in repr(results)
    with pytest.raises(package.InputError, match="the fit 'bad' has no result: "):
        results.energies["bad"]


def test_analysis_loads_no_device_code(lapht):
    pions(lapht)
    script = (
        "import sys, lapht; r = lapht.run('card.toml', 'again'); r.export('spectrum', 's.json'); repr(r);"
        f"lapht.open({str(ROOT / 'tests/released/be5c1bd/chain')!r}).export('gauge', 'fields');"
        "print(*(name for name in sys.modules if name.startswith(('pyopencl', 'lapht.device'))))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def test_results_show_themselves_and_names_stay_text(lapht):
    name = "<b>$x$"
    values = noisy(np.exp(-0.3 * TIMES), np.random.default_rng(0), 40)
    path = lapht.write(file_card({name: np.vstack([values] * 2)}, [{"name": name, "channel": name, "range": [2, 9]}]))
    results = package.run(path, "out", stage="fit")
    assert lapht("fit", path, "--output", "out").out in repr(results)
    for text in (repr(results), repr(results.energies[name]), results._repr_html_()):
        assert "configuration 40 repeats configuration 0" in text
    assert name not in results._repr_html_()
    assert "<td>&lt;b&gt;$x$</td>" in results.energies._repr_html_()


def error_of(number):
    if isinstance(number, gvar.GVar):
        return number.sdev
    number.gamma_method(S=0)
    return number.dvalue


@pytest.mark.parametrize(
    ("to", "analysis"),
    [("to_gvar", {}), ("to_gvar", {"resampling": "bootstrap", "samples": 50}), ("to_pyerrors", {"bin_size": 2})],
)
def test_energies_convert_with_their_correlations(lapht, to, analysis):
    results = pions(lapht, **analysis)
    converted = getattr(results.energies, to)()
    for name, own in results.energies.items():
        assert error_of(converted[name]) == pytest.approx(own.error, rel=1e-9)
    lapht.output = results.folder
    gap = lapht.json("spectrum")["derived"]["gap"]
    one_by_one = getattr(results.energies["pion(2)"], to)() - getattr(results.energies["pion(0)"], to)()
    assert error_of(one_by_one) == pytest.approx(gap["error"], rel=1e-9)
    independent = np.hypot(results.energies["pion(2)"].error, results.energies["pion(0)"].error)
    assert gap["error"] < 0.5 * independent  # so a lost correlation would show
    assert error_of(one_by_one - converted["gap"]) < 1e-12
    assert (one_by_one.mean if to == "to_gvar" else one_by_one.value) == pytest.approx(gap["value"], rel=1e-9)


@pytest.mark.parametrize("to", ["to_gvar", "to_pyerrors"])
def test_other_data_of_equal_size_are_independent(lapht, to):
    first, second = (pions(lapht, name, seed).energies["pion(0)"] for seed, name in enumerate("ab"))
    difference = getattr(first, to)() - getattr(second, to)()
    assert error_of(difference) == pytest.approx(np.hypot(first.error, second.error), rel=1e-9)


def test_correlators_convert_with_theirs(lapht):
    values = matrix(np.random.default_rng(1), [0.3, 0.6], np.array([[1, 0.4j], [0.3, 1]]), count=30, times=8)
    fit = {"name": "E", "channel": "c", "gevp": {"t0": 1, "td": 3}, "range": [2, 6]}
    results = package.run(lapht.write(file_card({"c": values}, [fit])), "out", stage="fit")
    hermitian = (values + values.conj().swapaxes(2, 3)) / 2
    for imaginary, part in enumerate([hermitian.real, hermitian.imag]):
        found = results.to_gvar(imaginary=imaginary).ravel()
        np.testing.assert_allclose(gvar.mean(found), part.mean(0).ravel(), atol=1e-14)
        np.testing.assert_allclose(gvar.evalcov(found), np.cov(part.reshape(30, -1).T) / 30, atol=1e-16)
    corr = results.to_pyerrors("c")
    ratio = error_of(corr[3][0, 0] / corr[2][0, 1] * results.energies["E"].to_pyerrors())
    numbers = results.to_gvar("c")
    assert ratio == pytest.approx((numbers[3, 0, 0] / numbers[2, 0, 1] * results.energies["E"].to_gvar()).sdev)


def test_pyerrors_needs_the_jackknife(lapht):
    with pytest.raises(package.InputError, match="jackknife"):
        pions(lapht, resampling="bootstrap", samples=20).energies.to_pyerrors()


def test_ctrl_c_inside_hdf5_waits_for_it_and_leaves_nothing_behind(lapht, monkeypatch):
    write, whole = writer._Shield.write, []

    def interrupted(shield, data):
        signal.raise_signal(signal.SIGINT)
        whole.append(write(shield, data))
        return whole[-1]

    monkeypatch.setattr(writer._Shield, "write", interrupted)
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        pions(lapht, "out")
    assert whole
    assert not [path for path in (lapht.folder / "out").rglob("*") if path.is_file()]
    assert signal.getsignal(signal.SIGINT) is handler
    assert not interrupts.uninterrupted.depth


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "lapht").rglob("*.py"))
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
