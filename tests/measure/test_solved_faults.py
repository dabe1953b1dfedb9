"""Other codes' files that are wrong, missing or misread are refused, with the likely cause."""

import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.formats.solved import FORMATS
from lapht.formats.solved.files import Stated

import dense
from solve_writers import (
    DEGRAND_ROSSI,
    propagator,
    reference,
    write_bonn,
    write_easydistillation,
    write_quda_laph,
    z4,
)
from support import DATA, NUCLEON, PION, write_field

MODES, LIGHT = reference()
LINES = propagator(LIGHT)
FIELD = {"ensemble": {"files": [str(DATA / "gauge.nersc")]}, "smearing": {"stout": {"rho": 0.1, "steps": 10}}}
GAMMA_4, GAMMA_5 = (
    DEGRAND_ROSSI.T @ own @ DEGRAND_ROSSI for own in (dense.GAMMA[3], np.kron([[0, 1], [1, 0]], np.eye(2)))
)
WRAPS = (np.add.outer(range(8), range(8)) >= 8).reshape(8, 8, 1, 1, 1, 1)
ETA = "eta P=(0,0,0) A1up_1 SS_0"


def refusal(lapht, section, operator=PION, command="correlate", **changes):
    sections = {"solved": section, "channels": {"c": {"operators": [operator]}}} | changes
    said = " ".join(lapht.run(sections, command, status=2).err.split())
    assert not lapht.files("correlators")
    return said


def spins(left, right):
    return np.einsum("ac,stcdmn,db->stabmn", left, LIGHT, right)


def changed(values, index, new):
    values = values.copy()
    values[index] = new
    return values


WRONG_LINES = {
    "Dirac-Pauli": (spins(DEGRAND_ROSSI, DEGRAND_ROSSI.T), "another spin basis"),
    "with γ4": (spins(np.eye(4), GAMMA_4), "factor γ4"),
    "all γ negated": (spins(GAMMA_5, GAMMA_5), "wrong sign of γ1 and γ2 and γ3"),
    "spins exchanged": (LIGHT.swapaxes(2, 3), "γ5-Hermitian|wrong sign"),
    "modes exchanged": (LIGHT.swapaxes(4, 5), "γ5-Hermitian|wrong sign|other modes"),
    "conjugated": (LIGHT.conj(), "wrong sign|other modes"),
    "times i": (1j * LIGHT, "γ5-Hermitian"),
    "absolute times": (np.array([np.roll(own, t0, 0) for t0, own in enumerate(LIGHT)]), "sink time"),
    "backwards": (np.roll(LIGHT[:, ::-1], 1, 1), "sink time"),
    "no boundary sign": (np.where(WRAPS, -LIGHT, LIGHT), "sign of the boundary"),
    "every second source time": (LIGHT[::2], "`source_times` in [solved]"),
    "one number off": (changed(LIGHT, (0, 0, 1, 2, 3, 4), 0.1), "γ5-Hermitian"),
    "a NaN far away": (changed(LIGHT, (0, 3, 1, 2, 3, 4), np.nan), "from source time 0 to time 3 holds a NaN"),
    "a source time of zeros": (changed(LIGHT, 0, 0), "from source time 0 to time 7 is all zeros"),
    "a solve of zeros": (changed(LIGHT, (0, ..., 5), 0), "4 of the 24 solves"),
    "real": (LIGHT.real, "complex64 or complex128"),
    "elementals": (LIGHT[0, :, 0], "its shape is (8, 4, 6, 6)"),
    "another Nt": (LIGHT[:4, :4], "on 4 slices"),
}


@pytest.mark.parametrize("fault", WRONG_LINES)
def test_lines_in_a_wrong_convention(lapht, fault):
    lines, causes = WRONG_LINES[fault]
    said = refusal(lapht, write_easydistillation(lapht.folder, MODES, lines))
    assert "cfg_100.light.npy" in said
    assert any(cause in said for cause in causes.split("|")), said


WRONG_MODES = {
    "normalised to the volume": (8 * MODES, {}, "each has the norm 8"),
    "mode index last": (np.moveaxis(MODES, 1, -1).reshape(MODES.shape), {}, "indices are in another order"),
    "a slice of zeros": (changed(MODES, 3, 0), {}, "slice 3 are all zeros"),
    "byte order": (MODES.byteswap(), {}, "byte order"),
    "too few": (MODES[:, :5], {}, "has 5 modes, and 6 are needed"),
    "z fastest, no field": (MODES.swapaxes(2, 4), {}, "sites are probably in another order"),
    "of other slices, no field": (np.roll(MODES, 3, 0), {}, "other modes"),
    "z fastest": (MODES.swapaxes(2, 4), FIELD, "x and z exchanged"),
    "conjugated": (MODES.conj(), FIELD, "when conjugated"),
    "of other slices": (np.roll(MODES, 1, 0), FIELD, "another configuration or time slice"),
    "other smearing": (MODES, FIELD | {"smearing": {"stout": {"rho": 0.1, "steps": 9}}}, "another smearing"),
}


@pytest.mark.parametrize("fault", WRONG_MODES)
def test_modes_that_are_wrong(lapht, fault):
    modes, changes, cause = WRONG_MODES[fault]
    assert cause in refusal(lapht, write_easydistillation(lapht.folder, modes, LIGHT), **changes)


def test_modes_that_were_computed_again_with_other_phases(lapht, links):
    sections = FIELD | {"action": {"light": {"mass": 0.2}}, "dilution": {"forward": "TF,SF,LF"}}
    sections["smearing"] = FIELD["smearing"] | {"eigenvectors": 21}
    lapht.run(sections | {"channels": {"c": {"operators": [PION]}}}, "quarks")
    lapht("export", lapht.output, "perambulators", "--to", "ex")
    lapht("check", "ex/solved.toml")
    modes = np.load("ex/cfg_0.eigenvector.npy")
    np.save("ex/cfg_0.eigenvector.npy", modes * z4(1, 8, 21, 1, 1, 1, 1))
    assert "other phases" in lapht("check", "ex/solved.toml", status=2).err


def test_the_fields_time_links_show_other_phases_and_another_boundary(lapht):
    section = write_easydistillation(lapht.folder, MODES[:, :3] * z4(1, 8, 3, 1, 1, 1, 1), LIGHT[..., :3, :3])
    assert "do not follow the field's time links" in refusal(lapht, section, **FIELD)
    write_easydistillation(lapht.folder, MODES, LIGHT)
    assert "`time_boundary`" in refusal(lapht, section, **FIELD, action={"time_boundary": "periodic"})


def test_a_check_can_be_left_out(lapht, links):
    section = write_easydistillation(lapht.folder, MODES, 1j * LIGHT)
    changes = {"ensemble": {"files": [write_field(lapht.folder / "f", dense.gauge_transformed(links))]}}
    for check in ("field", "hermiticity", "conventions"):
        assert f'`unchecked = ["{check}"]`' in refusal(lapht, section, **changes)
        section["unchecked"] = [*section.get("unchecked", ()), check]
    lapht.run({"solved": section, "channels": {"c": {"operators": [PION]}}} | changes)
    assert lapht.raw("c").real.min() > 0


def test_what_channels_need_and_the_files_lack(lapht):
    section = write_easydistillation(lapht.folder, MODES, LIGHT[:3])
    assert "source time 6 is missing" in refusal(lapht, section, command="check", dilution={"source_times": [0, 6]})
    assert "need every source time" in refusal(lapht, section, ETA)
    assert "solved.strange: channel c needs" in refusal(lapht, section, "kaon P=(0,0,0) A1u_1 SS_0")
    for operator in ("pion P=(0,0,0) A1um_1 SD_0", "glueball P=(0,0,0) A1gp_1 TrEig"):
        assert "needs the gauge field" in refusal(lapht, section, operator)
    assert "have 6 modes" in refusal(lapht, section, smearing={"eigenvectors": 4})
    assert "smearing.cutoff" in refusal(lapht, section, smearing={"cutoff": 0.3})
    assert "is 4x4x4x16" in refusal(lapht, section | {"lattice": [4, 4, 4, 16]})
    assert "no file matches" in refusal(lapht, section | {"light": "nothing*"})
    assert "is also matched by `eigenvectors`" in refusal(lapht, section | {"light": "cfg_*"})
    assert "not named as the format bonn" in refusal(lapht, section | {"format": "bonn"})
    assert "not one of quda_laph's" in refusal(lapht, section | {"format": "quda_laph"})
    assert "did you mean 'bonn'" in (said := refusal(lapht, section | {"format": "bon"})) and "mistakes" not in said
    np.save("cfg_200.eigenvector.npy", MODES)
    assert "solved.light: it has no file for configuration 200" in refusal(lapht, section)
    np.save("cfg_200.light.npy", LIGHT)
    os.truncate("cfg_200.light.npy", 500000)
    assert "cfg_200.light.npy: it has 500,000 bytes" in refusal(lapht, section, command="check")
    np.save("cfg_200.light.npy", LIGHT)
    assert "ensemble: it has no file for configuration" in refusal(lapht, section, **FIELD)


def test_faults_of_stochastic_files(lapht):
    noises = z4(0, 2, 8, 6, 4)
    for number in (1, 2):
        section = write_bonn(lapht.folder, MODES, LINES, noises, ("B4", "I3", "F4"), number)
    assert "has 3 light quark lines" in (said := refusal(lapht, section, NUCLEON)) and "have 2 noises" in said
    assert "[dilution] noises = 1" in refusal(lapht, section, dilution={"noises": 1})
    assert "same noise" in refusal(lapht, section | {"strange": section["light"]}, "kaon P=(0,0,0) A1u_1 SS_0")
    line, noise = sorted((lapht.folder / "light/cnfg0002/rnd_vec_01").iterdir())
    modes = lapht.folder / "ev/eigenvectors.0002.005"
    for path in (line, noise, modes):
        content = path.read_bytes()
        path.write_bytes(content[: len(content) // 2])
        assert f"{path}: it has" in refusal(lapht, section, command="check")
        path.unlink()
        assert path.name.partition(".u.")[0] in (said := refusal(lapht, section, command="check")) and "missing" in said
        path.write_bytes(content)
    z4(9, 8, 6, 4).tofile(noise)
    assert "belongs to another perambulator" in refusal(lapht, section, analysis={"exclude": [1]})
    line.unlink(), noise.unlink()
    assert "has 1 light noises, and the first has 2" in refusal(lapht, section)


def test_faults_of_quda_laphs_files(lapht):
    section = write_quda_laph(lapht.folder, MODES, LINES, [0, 4], parts=2)
    assert "source time 2 and spin 1 is missing" in refusal(lapht, section, dilution={"source_times": [2]})
    assert "not periodic" in refusal(lapht, section, action={"time_boundary": "periodic"})
    os.rename("peram.3", "away")
    assert "source mode 1 is missing" in refusal(lapht, section)
    os.rename("away", "peram.3")
    os.truncate("peram.2", 9000)
    assert "peram.2: it is cut off" in refusal(lapht, section)
    os.remove("ev_level.2")
    assert "ev_level.2, the file of mode 2, is missing" in refusal(lapht, section)


def test_unused_keys_are_said_and_no_anisotropy_is_assumed(lapht):
    sections = {"solved": write_easydistillation(lapht.folder, MODES, LIGHT), **FIELD}
    sections |= {"channels": {"c": {"symmetry": "isoquintet P=(0,0,0) A1gp", "ceiling": 3.0}}}
    sections |= {"levels": {"masses": {"pion": 0.5}}, "action": {"light": {"mass": 0.1}}}
    assert "xi" in lapht.run(sections, "check", status=2).err
    sections["action"]["xi_0"] = 1.0
    assert "action.light" in lapht.run(sections, "check").err


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    write_easydistillation(folder, MODES, LIGHT)
    write_quda_laph(folder, MODES, LINES, [0])
    write_quda_laph(folder, MODES, LINES, [0], by_time=True)
    return folder


def read_damaged(folder, name, pattern, edits, length):
    """The first file that matches is damaged. All ends well, or with an InputError."""
    paths = sorted(folder.glob(pattern))
    whole = paths[0].read_bytes()
    content = bytearray(whole)
    for position, value in edits:
        content[position] = value
    paths[0].write_bytes(content[:length])
    try:
        kind, stated = FORMATS[name], Stated(Lattice(4, 4, 4, 8))
        kind.number(paths[0], paths[0].name)
        if pattern.startswith(("ev", "*eig")):
            assert (files := kind.open_modes(paths, stated)).slice(0, files.count, "c8").shape[1] == 3
        else:
            assert np.isfinite(kind.open_lines(paths, stated).sink(0, 0, 0)).all()
    except InputError as error:
        assert str(folder) in str(error)
    finally:
        paths[0].write_bytes(whole)


KINDS = [("easydistillation", own) for own in ("*eigenvector.npy", "*light.npy")]
KINDS += [("quda_laph", own) for own in ("ev_level.*", "ev_time.*", "peram.*")]


@settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    st.sampled_from(KINDS),
    st.lists(
        st.tuples(st.integers(0, 300) | st.integers(-110, -1) | st.integers(-2400, -1), st.integers(0, 255)), max_size=4
    ),
    st.none() | st.none() | st.integers(-3000, 300),
)
def test_damaged_headers_and_indices(samples, kind, edits, length):
    read_damaged(samples, *kind, edits, length)
