"""Bands, signals and incoherent lines as users run them: files in, and tables, sound and pictures out."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from PIL import Image
from scipy.io import wavfile

import distbie as db
from distbie.api.run import solve_to_file
from distbie.errors import Stopped
from distbie.families.sampled import frequencies
from distbie.inputs.casefile import parse_case
from distbie.parallel.comm import Comm
from distbie.plots.pictures import Choice, draw
from distbie.results.checkpoints import Checkpoints
from distbie.results.export import export_results
from distbie.solver.context import Context
from tests.helpers import CASES, datasets, distbie, edited, needs_mpi, slow, solved
from tests.twins import broadband as exact

CIRCLE = """medium = { speed = [1500.0], density = [1000.0] }
scatterer = [{ shape = "circle", center = [0, 0], radius = 0.4, boundary = "hard" }]
incident = [{ type = "point_source", position = [-2, 0] }, { type = "point_source", position = [0, 3] }]
output = { receivers = [[1, 1], [2, 1], [3, 1]], grid = { x = [-1, 1, 5], y = [1, -1, 4] } }
"""
BANDS = CIRCLE + "[bands]\nfirst = 400\nlast = 630\nspectrum = [60, 70, 65]\n"
SIGNAL = (
    CIRCLE + 'solver = { tolerance = 1e-2 }\n[signal]\ntype = "ricker"\npeak = 500\nduration = 0.008\nrate = 4000\n'
)
LINE = "frequency = [200, 300]\n" + CIRCLE.replace("point_source", "incoherent_line")


def off_by(name, found):
    """Over what its case allows."""
    answer = json.loads((CASES / "broadband" / f"{name}.json").read_text())
    paths = [path for path in answer if "/" in path]
    if "signal/total" in answer:
        return (
            max(abs(found[path][0] - answer[path]).max() for path in paths)
            / abs(np.array(answer[paths[0]])).max()
            / 1e-4
        )
    return max(abs(found[path][..., 0, :] - answer[path]).max() for path in paths) / 0.1


@slow
@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=needs_mpi)])
@pytest.mark.parametrize("name", ["mound_bands", "road", "oil_echo", "duct_pulse"])
def test_the_stored_answers(name, ranks):
    found = solved(CASES / "broadband" / f"{name}.toml", ranks=ranks)
    assert off_by(name, found) < 1 and found["converged"] and found["solve/converged"].all()
    assert len(found["solve/frequency"]) == len(found["solve/iterations"])
    assert not any(path.startswith(("boundary/1", "members")) for path in found)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broadband")
    for name, text in (("bands", BANDS), ("signal", SIGNAL), ("line", LINE)):
        db.solve(parse_case(text)).save(folder / f"{name}.h5")
    return folder


def rows_of(*results):
    export_results(results, Path("out.csv"), lambda: None)
    return list(csv.DictReader(Path("out.csv").read_text().splitlines()))


def test_bands_in_xarray_and_as_a_table(results):
    bands, stored = (
        xarray.open_dataset(results / "bands.h5", group="bands", engine="h5netcdf"),
        datasets(results / "bands.h5"),
    )
    assert bands["level"].dims == ("frequency", "incident", "receiver") and bands["overall_level"].shape == (2, 3)
    twin = exact.Circle(0.4, "hard", source=3j)
    truth = exact.band_losses(twin, np.append(bands["lower"], bands["upper"][-1]), np.array([2 + 1j, 0.5 - 1j]))
    rows = [row for row in rows_of(results / "bands.h5", results / "line.h5") if row["incident"] == "2"]

    def column(name, kind, x, y):
        return [float(row[name]) for row in rows if (row["kind"], row["x"], row["y"]) == (kind, x, y)]

    levels = [[60], [70], [65]] - truth[0]
    overall = 10 * np.log10((10 ** (levels / 10)).sum(axis=0))
    assert column("level_db", "bands", "2.0", "1.0") == pytest.approx(levels[:, 0], abs=0.1)
    assert column("frequency", "bands", "2.0", "1.0") == stored["bands/frequency"].tolist()
    assert column("level_db", "overall", "2.0", "1.0") == pytest.approx(overall[:1], abs=0.1)
    rows, of_line = ([row for row in rows if row["result"] == name] for name in ("bands", "line"))
    assert column("level_db", "grid", "0.5", "-1.0") == pytest.approx(overall[1:], abs=0.1)
    rows = of_line
    truth = exact.losses([twin.of_a_line(f, np.array([0.5 - 1j])) for f in (200, 300)])
    assert column("insertion_loss_db", "grid", "0.5", "-1.0") == pytest.approx(truth[1, :, 0], abs=0.1)


def test_a_signal_as_a_table_and_as_sound(results):
    stored = xarray.open_dataset(results / "signal.h5", group="signal", engine="h5netcdf")
    assert stored["scattered"].dims == ("incident", "receiver", "time")
    rows = [
        row for row in rows_of(results / "signal.h5") if (row["incident"], row["x"], row["y"]) == ("2", "1.0", "1.0")
    ]
    for kind in ("receivers", "grid"):  # one of the receivers is a corner of the grid
        found = np.array([(row["time"], row["scattered_real"]) for row in rows if row["kind"] == kind], float)
        assert (
            abs(found - np.c_[stored["time"], stored["scattered"][1, 0]]).max() < 1e-2 * abs(stored["scattered"]).max()
        )
    said = distbie("export", results / "signal.h5", "-o", "echo.wav", "--field", "scattered").stdout
    rate, sound = wavfile.read("echo.wav")
    assert rate == 4000 and sound.T * float(said.split()[-1]) == pytest.approx(
        stored["scattered"].values.reshape(6, -1), abs=1e-8
    )
    assert "has no signal" in distbie("export", results / "bands.h5", "-o", "echo.wav", status=2).stderr
    assert wavfile.read("echo.wav")[1].shape == sound.shape


PICTURES = [("bands", "all"), ("line", "all"), ("signal", "all"), ("signal", "waterfall"), ("signal", "animation")]


@slow
@pytest.mark.parametrize(("name", "kind"), PICTURES)
def test_pictures_and_images(results, name, kind):
    path = Path("out.gif" if kind == "animation" else "out.png")
    draw(results / f"{name}.h5", path, Choice(kind, "total", None, 0, 1), lambda: None)
    with Image.open(path) as image:
        assert np.array(image.convert("L")).std() > 10 and getattr(image, "n_frames", 1) == (
            32 if kind == "animation" else 1
        )
    with pytest.raises(db.InputError, match=r"--kind: .*the case needs"):
        draw(results / f"{name}.h5", Path("no.png"), Choice("far_field", "total", None, 0, 0), lambda: None)
    export_results([results / f"{name}.h5"], Path("out.vti"), lambda: None)
    assert {"bands": "overall_level_i2", "line": "insertion_loss_f2_i1", "signal": "total_i2_t32"}[name] in Path(
        "out.vti"
    ).read_text()


@slow
@pytest.mark.parametrize("text", [SIGNAL, BANDS.replace("point_source", "incoherent_line")], ids=["signal", "line"])
def test_a_stopped_run_resumes_without_solving_anything_twice(text, monkeypatch):
    case, path, scenes = (
        parse_case(text.replace(", grid = { x = [-1, 1, 5], y = [1, -1, 4] }", "")),
        Path("result.h5"),
        [],
    )
    solve = frequencies.solve_scene
    monkeypatch.setattr(frequencies, "solve_scene", lambda job: [solve(job), scenes.append(job.scene)][0])

    def run(stop_after):
        return solve_to_file(
            Context(Comm()), path, Checkpoints(Comm(), path, case), 600, lambda: len(scenes) == stop_after
        )

    assert run(None)
    whole, count, scenes[:] = datasets(path), len(scenes), []
    for stop_after in (2, count - 2):
        with pytest.raises(Stopped):
            run(stop_after)
    assert run(None) and len(scenes) == count and not Path("result.h5.checkpoint").exists()
    again = datasets(path)
    assert all(
        np.array_equal(whole[name], again[name]) for name in whole if name.startswith(("bands", "signal", "solve"))
    )


def written(name, samples, rate=8000):
    wavfile.write(name, rate, samples)
    return name


def from_file(name):
    return db.read_case(
        edited(SIGNAL, 'type = "ricker"\npeak = 500', f'type = "file"\nfile = "{name}"')
    ).signal.sampled()


def test_a_signal_s_file_in_any_form():
    times = np.arange(40) / 8000
    values = exact.ricker(600)[0](times) / 2
    Path("a.csv").write_text(
        "A pulse\nTime (ms);Pressure (Pa)\n"
        + "".join(f"{1e3 * t + 2};{v}\n" for t, v in zip(times, values)).replace(".", ",")
    )
    np.savetxt("b.txt", np.c_[times, values])
    forms = {
        "a.csv": 0,
        "b.txt": 0,
        written("float.wav", values.astype("f4")): 1e-7,
        written("PCM.WAV", np.round(values * 2**15).astype("i2")): 2e-5,
    }
    for name, rounding in (
        forms | {written("byte.wav", np.round(values * 128 + 128).astype("u1"), 8000): 4e-3}
    ).items():
        first, step, found = from_file(name)
        assert (first, step) == pytest.approx((0.002 * (name == "a.csv"), 1 / 8000)) and abs(
            found - values
        ).max() <= rounding


def test_a_spectrum_s_table_may_hold_more_bands_in_any_order():
    Path("road.csv").write_text("Band (kHz)\tLw (dB)\n0.8\t1\n0.63\t65\n0.5\t70\n0.4\t60\n0.315\t2\n")
    assert db.read_case(edited(BANDS, "[60, 70, 65]", '"road.csv"')).bands.spectrum == (60, 70, 65)


RICKER, TABLE = 'type = "ricker"\npeak = 500', "{ frequency = [450, 3000], value = [1000, 1000] }"
DUCT = '[1000.0], ceiling = { y = 4, boundary = "soft" }, floor = { y = -4, boundary = "hard" }'
MISTAKES = {
    "short spectrum": (BANDS, "70, ", "", "bands.spectrum: has 2 levels.*3 bands"),
    "missing row": (BANDS, "[60, 70, 65]", '"two.csv"', "bands.spectrum: two.csv: has 0 rows for the band at 631"),
    "weighted twice": (BANDS, "[60, 70, 65]", '"en1793-3"\nweighting = "A"', "weighting: .*A-weighted already"),
    "weighted table": (BANDS, "[60, 70, 65]", '"two.csv"\nweighting = "A"', "two.csv: .*weighted already"),
    "not nominal": (BANDS, "400", "450", "bands.first: .*nearest are at about 398 and 501"),
    "a third": (BANDS, "first", "fraction = 0.333\nfirst", "bands.fraction: .*write 3"),
    "both": (BANDS, "medium", "frequency = 100\nmedium", "bands: takes the place of frequency"),
    "no units": (BANDS, "speed = [1500.0], density = [1000.0]", "k = [1]", "bands: needs a medium in physical units"),
    "short table": (
        BANDS,
        "[1000.0]",
        f"[{TABLE}]",
        r"medium.density\[1\]: .*from 354.8 to 707.9 Hz.*extend the table",
    ),
    "table and signal": (SIGNAL, "[1000.0]", f"[{TABLE}]", r"density\[1\]: \[signal\] needs every frequency"),
    "far field": (BANDS, "output = {", "output = { far_field = [0],", "far_field: is not given with"),
    "infinite mean": (BANDS, "[1000.0]", DUCT, "bands: .*cut-off.*add the real loss"),
    "infinite line": (LINE, "[1000.0]", DUCT, "medium: .*incoherent_line is infinite"),
    "mixed": (LINE, 'incoherent_line", position = [0', 'point_source", position = [0', r"incident\[2\].*cannot mix"),
    "line with z": (LINE, "[-2, 0]", "[-2, 0, 1]", "position: an incoherent_line runs all along z"),
    "line's signal": (SIGNAL, "point_source", "incoherent_line", "no phase"),
    "low rate": (SIGNAL, "4000", "1500", "signal.rate: 1500 Hz is too low"),
    "chirp's rate": (SIGNAL, RICKER, 'type = "chirp"\nfirst = 100\nlast = 2100\nlength = 0.1', "rate: .*reaches 2.1e"),
    "milliseconds": (SIGNAL, "0.008", "8000", "signal.duration: .*limit"),
    "stereo": (SIGNAL, RICKER, 'type = "file"\nfile = "stereo.wav"', "signal.file: stereo.wav: has 2 channels"),
    "empty": (SIGNAL, RICKER, 'type = "file"\nfile = "empty.wav"', "empty.wav: is empty"),
    "cut short": (SIGNAL, RICKER, 'type = "file"\nfile = "cut.wav"', "cut.wav: .*cut short"),
    "silent": (SIGNAL, RICKER, 'type = "file"\nfile = "silent.wav"', "silent.wav: is silent"),
    "uneven": (SIGNAL, RICKER, 'type = "file"\nfile = "uneven.csv"', "uneven.csv: .*even steps"),
    "kelvins": (
        BANDS,
        "[1000.0]",
        "[1.2], absorption = [{ temperature = 293, humidity = 50 }]",
        "temperature: .*in °C",
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_mistakes_are_named(name):
    text, old, new, message = MISTAKES[name]
    Path("two.csv").write_text("frequency,level dB(A)\n400,1\n500,2\n")
    Path("uneven.csv").write_text("t,p\n0,1\n0.1,2\n0.3,1\n")
    for file, samples in (
        ("stereo", np.ones((9, 2))),
        ("empty", np.ones(0)),
        ("silent", np.zeros(9)),
        ("cut", np.ones(99)),
    ):
        written(f"{file}.wav", samples.astype("i2"))
    Path("cut.wav").write_bytes(Path("cut.wav").read_bytes()[:-50])
    with pytest.raises(db.InputError, match=f"^case.toml: .*{message}"):
        db.read_case(edited(text, old, new))


def test_check_forecasts_the_frequencies_and_a_run_needs_points():
    assert "frequencies  " in distbie("check", edited(BANDS, "", "")).stdout
    assert "--part: " in distbie("solve", "case.toml", "--part", "1/2", status=2).stderr
    assert "give receivers or a grid" in distbie("solve", edited(BANDS, "output = ", "# "), status=2).stderr
