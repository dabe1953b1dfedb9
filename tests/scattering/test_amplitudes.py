"""Fits of spectra that were made from known amplitudes, run from the card to the export."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import binomtest

import lapht as api
from lapht.spectrum import scattering_fits

from spectra import amplitude_card, breit_wigner, in_box, one_wave, rho_levels, save_samples, scattered, zeros
from synthetic import TIMES, file_card, noisy

RHO = [{"L": 1, "inverse_k": "breit_wigner(M, g)"}]
START = {"M": 0.41, "g": 5}
AT_REST = {"momentum": [0, 0, 0], "irrep": "A1g"}
true_rho = cache(rho_levels)


def rho_card(**more):
    levels, energies = true_rho()
    columns = scattered({"pion": 0.14} | energies, np.random.default_rng(0))
    return amplitude_card(columns, **{"levels": levels, "waves": RHO, "parameters": START} | more)


def fitted(lapht, sections, command="fit"):
    lapht.run(sections, command)
    return lapht.json("scattering")["s"]


def values(found):
    return [value for value, _ in found["parameters"].values()]


@pytest.mark.parametrize("more", [{}, {"method": "determinant", "mu": 1}])
def test_a_resonance_comes_back_with_its_phase_shifts_and_pole(lapht, more):
    found, inverse_k = fitted(lapht, rho_card(**more), "report"), breit_wigner(0.4, 6)
    assert values(found) == pytest.approx([0.4, 6], rel=1e-7)
    assert (found["chi2"] < 1e-8, found["dof"]) == (True, len(found["levels"]) - 2)
    assert ["is biased" in own for own in found["warnings"]] == [True] * bool(more)
    for own in found["levels"].values():
        energy = own["energy_cm"][0]
        expected = np.degrees(np.arctan2((energy**2 / 4 - 0.14**2) ** 1.5, inverse_k(energy)))
        assert (own["phase_shift"][0], own["model_cm"]) == pytest.approx((expected, energy), rel=1e-6)
    (pole,) = found["poles"]
    energy = complex(*pole["energy"])

    def inverse_t(s):
        return inverse_k(s**0.5) - 1j * (s / 4 - 0.14**2) ** 1.5

    assert abs(inverse_t(energy**2)) < 1e-9
    assert (pole["sheet"], pole["kind"]) == ([-1], "resonance")
    slope = (inverse_t(energy**2 + 1e-6) - inverse_t(energy**2 - 1e-6)) / 2e-6
    assert complex(*pole["residue"][0][0]) == pytest.approx(-energy / 2 * (energy**2 / 4 - 0.14**2) / slope, rel=1e-5)
    own = api.open(lapht.output).scattering["s"]
    assert own.parameters["M"] == tuple(found["parameters"]["M"])
    assert own.samples["g"][1:].std(ddof=1) == pytest.approx(own.parameters["g"][1])
    assert found["linear_errors"]["g"] == pytest.approx(own.parameters["g"][1], rel=0.03)
    assert {"phase_shifts_s.pdf", "levels_s.pdf", "poles_s.pdf"} < {p.name for p in (lapht.output / "report").iterdir()}


def test_masses_and_xi_are_carried(lapht):
    """On every sample the levels follow that sample's pion and ξ exactly, so only their own noise is left."""
    rng, (levels, central) = np.random.default_rng(1), true_rho()
    pion, xi = (own * (1 + 0.002 * np.append(0, rng.normal(size=60))) for own in (0.14, 1.0))
    slopes = [
        (np.array(list(true_rho(**own)[1].values())) - list(central.values())) / 1e-5
        for own in ({"pion": 0.14001}, {"xi": 1.00001})
    ]
    still = scattered(central, rng)
    moved = {name: still[name] + slopes[0][n] * (pion - 0.14) + slopes[1][n] * (xi - 1) for n, name in enumerate(still)}
    expected = fitted(lapht, amplitude_card(still | {"pion": [0.14] * 61}, levels, RHO, START))["parameters"]
    found = fitted(lapht, amplitude_card(moved | {"pion": pion, "ξ": xi}, levels, RHO, START, xi="ξ"))["parameters"]
    ignored = fitted(lapht, amplitude_card(moved | {"pion": [0.14] * 61}, levels, RHO, START))["parameters"]
    for name in START:
        assert found[name] == pytest.approx(expected[name], rel=0.01)
    assert ignored["M"][1] > 1.1 * expected["M"][1]


@pytest.mark.parametrize(("length", "kind", "sheet"), [(-25.0, "bound", 1), (25.0, "virtual", -1)])
def test_bound_and_virtual_states_and_the_sign_of_the_scattering_length(lapht, length, kind, sheet):
    roots = one_wave([0, 0, 0], "A1g", [0.3, 0.3], 32, lambda e: 1 / length + 0 * e, 0, 0.55, 0.72)
    columns = scattered({"pion": 0.3} | {f"E{n}": own for n, own in enumerate(roots)}, np.random.default_rng(2), 1e-5)
    levels = [AT_REST | {"energy": f"E{n}"} for n in range(len(roots))]
    for wave in ({"inverse_k": "effective_range(a)"}, {"k": "a"}):
        found = fitted(lapht, amplitude_card(columns, levels, [{"L": 0} | wave], {"a": length / 2}))
        assert found["scattering_lengths"][0]["real"] == pytest.approx(found["parameters"]["a"])
        assert values(found) == pytest.approx([length])
        (pole,) = found["poles"]
        assert (pole["kind"], pole["sheet"], found["warnings"]) == (kind, [sheet], [])
        assert pole["energy"] == pytest.approx([2 * np.sqrt(0.09 - 1 / length**2), 0])


@pytest.mark.parametrize("length", [1e-3, -1e-6])
def test_roots_that_are_pinched_against_free_levels(lapht, length):
    """To first order, the shift of a level with n momenta is -4π a n / (E L³) times two."""
    free = [2 * np.hypot(0.2, 2 * np.pi * n**0.5 / 24) for n in range(3)]
    exact = {f"E{n}": own - 8 * np.pi * length * (1, 6, 12)[n] / (own * 24**3) for n, own in enumerate(free)}
    columns = scattered(exact, np.random.default_rng(3), 1e-3 * abs(length) + 2e-8) | {"pion": [0.2] * 61}
    levels = [AT_REST | {"energy": name} for name in exact]
    found = fitted(lapht, amplitude_card(columns, levels, [{"L": 0, "k": "a"}], {"a": 0}, extent=24, threshold=9))
    assert values(found) == pytest.approx([length], rel=2e-3)
    assert not found["warnings"]


def test_a_narrow_pole_of_k_and_coupled_pairs(lapht):
    masses, couplings = {"pion": 0.2, "eta": 0.26, "kaon": 0.25}, np.array([0.05, 0.12])
    pairs = [["pion", "eta"], ["kaon", "kaon"]]

    def k_matrix(energy):
        return np.outer(couplings, couplings) / (0.53**2 - energy**2)[..., None, None] + np.diag([0.8, 0.8])

    levels, exact = [], {}
    for momentum, irrep in ([0, 0, 0], "A1g"), ([0, 0, 1], "A1"), ([1, 1, 1], "A1"):

        def condition(energy, momentum=momentum, irrep=irrep):
            boxes = [api.box_matrix(momentum, irrep, [masses[n] for n in own], 32, energy, 0)[:, 0, 0] for own in pairs]
            return np.linalg.det(np.eye(2) - k_matrix(energy) * np.transpose(boxes).real[:, None] * np.pi / 16)

        for root in zeros(condition, 0.44, 0.6, 6000):
            levels.append({"energy": (name := f"E{len(exact)}"), "momentum": momentum, "irrep": irrep})
            exact[name] = in_box(root, momentum, 32)
    mixed = "pole(M, g0, g1)"
    waves = [{"L": 0, "k": [["pole(M, g0) + c", mixed], [mixed, "c + pole(M, g1)"]]}]
    start, columns = (
        {"M": 0.535, "g0": 0.06, "g1": 0.1, "c": 1},
        scattered(masses | exact, np.random.default_rng(4), 2e-5),
    )
    found = fitted(lapht, amplitude_card(columns, levels, waves, start, pairs=[{"hadrons": own} for own in pairs]))
    assert values(found) == pytest.approx([0.53, 0.05, 0.12, 0.8], rel=1e-6)
    assert not any(own["not_in_data"] for own in found["irreps"])
    assert found["poles"][0]["sheet"] == [-1, -1]
    assert len({tuple(own["sheet"]) for own in found["poles"]}) >= 2
    for pole in found["poles"]:
        energy, (first, second) = (
            np.array(complex(*pole["energy"])),
            np.transpose([[masses[n] for n in own] for own in pairs]),
        )
        q = 1j * np.sqrt(-(energy**2 - (first + second) ** 2) * (energy**2 - (first - second) ** 2) / 4 / energy**2)
        assert abs(np.linalg.det(np.eye(2) - 1j * k_matrix(energy) * q * pole["sheet"])) < 1e-5


def test_waves_that_mix(lapht):
    """Two nucleons with S = 1 and J = 1, in which L = 0 and 2 couple. T1g at rest holds one D wave with J = 3 too."""
    inverse_k = np.array([[0.15, 0.004], [0.004, -0.002]])

    def condition(energy):
        box = api.box_matrix([0, 0, 0], "T1g", [0.5, 0.5], 32, energy, 2, (0.5, 0.5), exchange="odd").real
        units = (np.pi / 16) ** np.array([0.5, 2.5])
        return np.linalg.det(block_diag(inverse_k) - box[:, :2, :2] * np.outer(units, units))

    exact = {f"E{n}": own for n, own in enumerate(zeros(condition, 0.98, 1.2, 4000))}
    levels = [{"energy": name, "momentum": [0, 0, 0], "irrep": "T1g"} for name in exact]
    waves = [{"L": [0, 2], "S": 1, "J": 1, "inverse_k": [["a", "b"], ["b", "c"]]}]
    columns, pairs = (
        scattered({"N": 0.5} | exact, np.random.default_rng(5), 1e-5),
        [{"hadrons": ["N", "N"], "spins": [0.5, 0.5]}],
    )
    found = fitted(lapht, amplitude_card(columns, levels, waves, {"a": 0.14, "b": 0.0035, "c": -0.0022}, pairs=pairs))
    assert len(exact) > 3
    assert values(found) == pytest.approx([0.15, 0.004, -0.002], rel=1e-6)


def test_levels_that_the_model_or_the_data_lack_are_named(lapht):
    sections = rho_card(threshold="3*pion", left_cut=0.33)
    section = sections["scattering"]["s"]
    said = lapht.run(sections, "fit").err
    assert "the given threshold at 0.42" in said
    assert "left-hand cut at 0.33, as for 'A1(1) 0'" in said
    section["levels"] = [own for own in true_rho()[0] if own["energy"] != "A1(1) 1"]
    assert "that the data lack: A1(1) at 0.41" in lapht.run(sections, "fit").err
    extra = {f"spare {n}": 0.36 + 0.01 * n for n in range(3)}
    columns = scattered({"pion": 0.14} | true_rho()[1] | extra, np.random.default_rng(0))
    levels = true_rho()[0] + [{"energy": name, "momentum": [0, 0, 0], "irrep": "T1u"} for name in extra]
    assert "the model has no root for 'spare" in lapht.run(amplitude_card(columns, levels, RHO, START), "fit", 1).err
    assert "no fitted amplitude" in lapht("export", lapht.output, "scattering", "--to", "s.json", status=2).err


def test_the_cards_own_fits_with_a_lattices_dispersion(lapht):
    """The moving pion is 2% too low, and the pairs with it."""
    rng, unit = np.random.default_rng(6), 2 * np.pi / 16
    pions, free = [0.3, 0.98 * np.hypot(0.3, unit)], [0.6, 0.3 + np.hypot(0.3, unit)]
    singles = [noisy(np.exp(-own * TIMES[:12]), rng, 30, 0.001) for own in pions]
    channels = {f"pion {n}": {"values": own, "momentum": [0, 0, n]} for n, own in enumerate(singles)}
    fits = [{"channel": "pion *", "range": [2, 6], "scan": [2, 2]}]
    for n, irrep in enumerate(["A1g", "A1"]):
        root = one_wave([0, 0, n], irrep, [0.3, 0.3], 16, lambda e: -1 + 0 * e, 0, 0.59, 0.8)[0]
        shift = noisy(np.exp((free[n] - in_box(root, [0, 0, n], 16)) * TIMES[:12]), rng, 30, 0.0005)
        channels[f"pair {n}"] = {
            "values": singles[0] * singles[n] * shift,
            "symmetry": f"isoquintet P=(0,0,{n}) {irrep}p",
        }
        fits.append(fits[0] | {"channel": f"pair {n}", "ratio": ["pion 0", f"pion {n}"]})
    section = {"levels": ["pair *"], "pairs": [{"hadrons": ["pion", "pion"]}], "unit": "pion"}
    section |= {"waves": [{"L": 0, "k": "a"}], "parameters": {"a": -0.2}}
    sections = file_card(channels, fits, analysis={"extent": 16, "xi": 1, "hadrons": {"pion": "pion 0"}})
    assert "Set `shifts = true`" in lapht.run(sections | {"scattering": {"s": section}}, "fit").err
    found = fitted(lapht, sections | {"scattering": {"s": section | {"shifts": True}}})
    value, error = found["parameters"]["a"]
    assert abs(value + 0.3) < 3 * error < 0.02
    assert found["levels"]["pair 1"]["phase_shift"][0] < 0
    lapht("export", lapht.output, "samples", "--to", "own.csv")
    again = {"samples": {"file": "own.csv", "resampling": "jackknife"}, "analysis": sections["analysis"]}
    one = section | {"levels": [AT_REST | {"energy": "pair 0"}]}
    expected = fitted(lapht, sections | {"scattering": {"s": one}})["parameters"]["a"]
    assert fitted(lapht, again | {"scattering": {"s": one}})["parameters"]["a"] == pytest.approx(expected)


def test_a_second_run_and_a_copy_of_the_folder(lapht):
    expected = fitted(lapht, sections := rho_card())
    stamp = [path.stat().st_mtime_ns for path in lapht.files("scattering")]
    assert fitted(lapht, sections) == expected
    assert [path.stat().st_mtime_ns for path in lapht.files("scattering")] == stamp
    shutil.rmtree(lapht.output / "scattering")
    assert json.loads(lapht("status", lapht.output, "--json").out)["stages"]["scattering"]["missing"] == ["s"]
    Path("samples.csv").unlink()
    assert fitted(lapht, sections) == expected


TWO = {"pairs": [{"hadrons": ["pion", "pion"]}, {"hadrons": ["pion", "E(1) 0"]}]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"waves": [{"L": 0, "k": "M*g"}]}, "levels[0]: the irrep T1u of momentum (0, 0, 0) holds none of the waves"),
        ({"levels": [AT_REST | {"energy": "E(1) 0"}]}, "2 parameters need as many levels"),
        ({"waves": [{"L": 1, "k": "M*g*Ecm"}]}, "waves[0]: the name 'Ecm' is unknown"),
        ({"waves": [{"L": 1, "k": "M"}]}, "'g' is in no wave"),
        (TWO | {"waves": [{"L": 1, "k": [["M", "g"], ["-g", "M"]]}]}, "`k` must be symmetric"),
        (TWO, "must be a 2 x 2 matrix"),
        (TWO | {"waves": [{"L": 1, "k": [["M", "g"], ["g", "q2"]]}]}, "it needs a wave of one pair"),
        ({"waves": RHO * 2}, "an earlier wave has the state"),
        ({"waves": [{"L": 1, "J": 2, "k": "M*g"}]}, "give `J`, which for this L and S is 1"),
        ({"pairs": [{"hadrons": ["pion", "poin"]}]}, "did you mean 'pion'"),
        ({"levels": ["E(1) 0", "A1(1) 0"]}, "give the `momentum` and `irrep` of 'E(1) 0'"),
        ({"method": "determinant"}, "`mu` and"),
        ({"parameters": {"M": 1, "g": 1, "pi": 3}}, "'pi' cannot be a parameter's name"),
        ({"extent": None}, "set `extent` in [analysis]"),
        ({"xi": None}, "it needs the anisotropy"),
        ({"xi": "zeta"}, "no sample or dispersion is named 'zeta'"),
    ],
)
def test_mistakes(lapht, change, words):
    assert words in lapht.run(rho_card(**change), "run", status=2).err
    assert not lapht.output.exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"waves": [{"L": 1, "inverse_k": "breit_wigner(0.4, M*g)"}]},
            "do not determine M and g apart from one another",
        ),
        ({"waves": [{"L": 1, "inverse_k": "g*sqrt(M - E)"}]}, "is not a finite real number at the level"),
        ({"extent": 12}, "below its own momentum"),
    ],
)
def test_fits_that_cannot_succeed(lapht, change, words):
    assert words in lapht.run(rho_card(**change), "run", status=1).err


@pytest.mark.coverage
@pytest.mark.parametrize("case", ["bootstrap", "jackknife", "determinant"])
def test_one_error_holds_the_truth_68_percent_of_the_time(lapht, case):
    (levels, energies), results, ensembles = true_rho(), [], 300
    pole = fitted(lapht, rho_card())["poles"][0]["energy"]
    for seed in range(ensembles):
        rng, truth = np.random.default_rng([seed, *case.encode()]), np.array([0.14, 1, *energies.values()])
        rows = truth * (1 + 0.03 * (0.5 * rng.normal(size=(40, 1)) + rng.normal(size=(40, len(truth)))))
        draws = [rows[rng.integers(0, 40, 40)].mean(0) for _ in range(200)]
        samples = draws if case == "bootstrap" else (rows.sum(0) - rows) / 39
        columns = dict(zip(["pion", "xi", *energies], np.transpose([rows.mean(0), *samples]), strict=True))
        sections = amplitude_card(
            columns, levels, RHO, START, xi="xi", **{"method": case, "mu": 1} if case == "determinant" else {}
        )
        sections["samples"] = save_samples(columns) | (
            {"configurations": 40} if case == "bootstrap" else {"resampling": "jackknife"}
        )
        found = fitted(lapht, sections)
        pairs = [
            *found["parameters"].values(),
            *zip(found["poles"][0]["energy"], found["poles"][0]["error"], strict=True),
        ]
        results.append(pairs)
        shutil.rmtree(lapht.output)
    (estimates, errors), exact = np.transpose(results, (2, 0, 1)), np.array([0.4, 6, *pole])
    bias, covered = (estimates.mean(0) - exact) / errors.mean(0), (abs(estimates - exact) < errors).sum(0)
    print(f"\n{case}: M, g, Re E and Im E are covered {covered / ensembles}, with biases of {bias} errors")
    if case == "determinant":  # it is biased, as its warning says, so only the errors' size can be right
        assert any("biased" in own for own in found["warnings"])
        assert abs(bias).max() < 2 / 3
        covered = (abs(estimates - estimates.mean(0)) < errors).sum(0)
        print(f"about their own means: {covered / ensembles}")
    for count in covered:
        assert binomtest(count, ensembles, 0.6827).pvalue > 0.002


def test_a_parameter_keeps_the_sign_of_its_start_if_the_model_is_even_in_it(lapht, monkeypatch):
    fit = scattering_fits.fit_spectrum
    monkeypatch.setattr(scattering_fits, "fit_spectrum", lambda data, start, *rest: fit(data, -start, *rest))
    assert values(fitted(lapht, rho_card())) == pytest.approx([0.4, 6], rel=1e-6)


def test_a_narrow_resonance_in_two_boxes_from_a_poor_start(lapht):
    levels, exact = [], {"pion": 0.14}
    for extent in (24, 32):
        own, energies = rho_levels(coupling=0.7, extent=extent)
        levels += [level | {"energy": f"{extent} {level['energy']}", "extent": extent} for level in own]
        exact |= {f"{extent} {name}": energy for name, energy in energies.items()}
    found = fitted(lapht, amplitude_card(scattered(exact, np.random.default_rng(7)), levels, RHO, {"M": 0.45, "g": 6}))
    assert values(found) == pytest.approx([0.4, 0.7], rel=1e-6)
    width = 0.7**2 * (0.4**2 / 4 - 0.14**2) ** 1.5 / (6 * np.pi * 0.4**2)
    assert found["poles"][0]["energy"] == pytest.approx([0.4, -width / 2], rel=1e-3)
