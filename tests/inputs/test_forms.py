"""Tables of points and case files, as people really save them."""

import codecs
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import distbie as db
from distbie.inputs.case_text import case_text
from distbie.inputs.casefile import parse_case
from distbie.inputs.columns import X, Y
from distbie.inputs.tables import read_table
from tests.helpers import CASES, ROOT, distbie

POINTS = [[0.5, -1.25], [0.001, 2.0], [-3.0, 0.75]]
CLEAN = "x,y\n0.5,-1.25\n0.001,2\n-3,0.75\n"
ROWS = CLEAN[4:]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
FORMS = {
    "no header": ROWS,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas, semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, tabs": ROWS.replace(",", "\t").replace(".", ","),
    "decimal commas, spaces": ROWS.replace(",", " ").replace(".", ","),
    "decimal commas, quoted": '"0,5","-1,25"\n"0,001","2"\n"-3","0,75"\n',
    "title": "Hull section 12, survey of 2024\n\n" + CLEAN,
    "title, no header": "Hull section\n" + ROWS,
    "count": "3\n" + ROWS,
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "comments": "# made today\nx,y\n0.5,-1.25 # bow\n% note\n0.001,2\n! note\n-3,0.75\n",
    "commented header": "# y x\n-1.25 0.5\n2 0.001\n0.75 -3\n",
    "extra columns": "id,name,X (m),Y (m),z\n1,a,0.5,-1.25,0\n2,b c,0.001,2,0\n3,,-3,0.75,0\n",
    "labels with a #": "name,x,y\nMic #1,0.5,-1.25\nMic #2,0.001,2\nMic #3,-3,0.75\n",
    "labels with numbers": "Survey 12 of 2024\nname\tx\ty\nPoint 1\t0.5\t-1.25\nPoint 1\t0.001\t2\nPoint 4\t-3\t0.75\n",
    "notes with numbers": "x,y,note\n" + ROWS.replace("\n", ",run 1 of 2\n"),
    "units in the header": "x (mm),y [cm]\n500,-125\n1,200\n-3000,75\n",
    "units below it": "x;y\nmm;km\n500;-0,00125\n1;0,002\n-3000;0,00075\n",
    "units in brackets below it": "x y\n[mm] [cm]\n500 -125\n1 200\n-3000 75\n",
    "units joined on": "Ycm,Xmm\n-125,500\n200,1\n75,-3000\n",
    "units between spaces": "Range (mm) Depth (m)\n500 1.25\n1 -2\n-3000 -0.75\n",
    "tabs and spaces mixed": "0.5\t-1.25\n0.001\t2\n-3 0.75\n",
    "pandas index": ",x,y\n0,0.5,-1.25\n1,0.001,2\n2,-3,0.75\n",
    "y first": "Y;X\n-1.25;0.5\n2;0.001\n0.75;-3\n",
    "x and y before other words": "distance,x,y,depth\n" + "".join(f"7,{row},9\n" for row in ROWS.split()),
    "z for y": "x,z\n" + ROWS,
    "other names": "east,up\n" + ROWS,
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "Fortran": " 5.0D-1 -1.25d0\n 1.0D-3  2.D+00\n-3.0E0   .75\n",
    "typographic minus": CLEAN.replace("-", "−"),
}
AMBIGUOUS = {
    "0,5,1,25\n0,1,2,0\n3,0,0,75\n": "has 4 columns",
    "x,y\n0,5,-1,25\n1,2\n": "decimal commas",
    ROWS.replace("\n", ",0\n"): "has 3 columns; add a header",
    "A,0.5,-1.25\nB,0.001,2\n": "labels",
    "Point 1 500 -30\nPoint 2 1000 -30\n": "labels",
    "0,1\n0.5,1.5\n2.5,3.5\n": "pandas",
    "x,temperature\n1,2\n3,4\n": r"columns \(x, temperature\) are not known",
    "name,x,y\na,1,2\nb,3,4\nTotal,4,6\n": "line 4: sums up",
    "name,x,y\na,1,2\nb,3,4\nc,5,1\n,9,7\n": "line 5: is the sum",
    "name,x,y\n#1,1,2\n#2,3,4\nc,5,6\n": "line 2: may be a row",
    "x,y\n1,2\nMeasured on 12 3\n3,4\n": "line 3",
    "0\t1\n0.5\t1.5\n2.5\t3.5\n": "pandas",
    "x,y\n5,6\n7,8\n1,1\n13,15\n": "line 5: is the sum",
    "x,y,unit\n1,2,mm\n3,4,mm\n": "a unit stands in a column of its own",
    "x (mm),y\n1,2\n3,4\n": "only some of its columns have a unit",
    "All in mm\nx,y\n1,2\n3,4\n": "line 1: it names a unit",
    "x (yd),y (yd)\n1,2\n3,4\n": "unit of the column.*is not known",
    "x,height,depth\n0,-20,20\n": "several columns could be y",
    "1,500\t2,250\n3,000\t4,125\n": "thousands",
    "1.230,5;2.000,25\n1.240,5;2.100,75\n": "thousands",
    "1.230,5 2.000,25\n1.240,5 2.100,75\n": "thousands",
    "0,5;1 525,5\n15,5;1 5x2,5\n30,5;1 496,5\n": "thousands",
    "0,5;1.25\n1,5;2.5\n": "decimal points",
    "1 0.5 1.25\n2 0.1 2.0\n3 -3 0.7\n": "row number",
    "a,b,c\n0.5,1,2\n0.2,3,4\n": "names the columns x and y",
    "x,y\n0.5,1\n1.O,2\n3,4\n": "line 3",
    "0.5,l.5\n1,2\n3,4\n": "line 1",
    "x,y\n0.5,1\n2,\n3,4\n": "missing",
    "x,y\n0.5,1\nNaN,2\n3,4\n": "finite",
    "x,y\n0.5,(1.25)\n2,(3)\n": "minus sign",
    "0.5,1.25-\n2,3-\n": "minus sign",
    "x,y\n": "no rows",
    "PK\x03\x04\x00": "as CSV",
}


def read(data):
    Path("table.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(Path("table.csv"), 1000, (X, Y)).points("x", "y").tolist()


@pytest.mark.parametrize("form", FORMS)
def test_table_forms(form):
    assert read(FORMS[form]) == POINTS


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_table_encodings(encoding):
    assert read(("Coupe à 30°\n" + CLEAN).encode(encoding)) == POINTS


@pytest.mark.parametrize("text", AMBIGUOUS)
def test_what_is_ambiguous_or_damaged_is_named(text):
    with pytest.raises(db.InputError, match=AMBIGUOUS[text]):
        read(text)


SPELLINGS = [
    (separator, decimal, thousands)
    for separator in ";\t| ,"
    for decimal in ".,"
    for thousands in " \xa0\u202f'’.,"
    if len({separator, decimal, thousands}) == 3 and not (separator == " " and thousands.isspace())
]


@pytest.mark.parametrize(("separator", "decimal", "thousands"), SPELLINGS)
def test_thousands_marks_never_tear_a_number(separator, decimal, thousands):
    rng = np.random.default_rng(7)
    marks = str.maketrans({",": thousands, ".": decimal})
    for header, places, largest in itertools.product(([], ["x", "y"], ["east", "up"]), (0, 2), (900, 3e3, 3e6)):
        if not places and (thousands in ".," or separator == ","):
            continue  # 1.500 and 1,500 are numbers as they stand, and 20,1 500 is two
        points = rng.uniform((0, 1400), (largest, 1600), (4, 2))
        rows = [header, *([f"{value:,.{places}f}".translate(marks) for value in point] for point in points)]
        with pytest.raises(db.InputError, match="thousands"):
            read("\n".join(map(separator.join, rows)))


def test_a_profile_with_thousands_marks_is_refused_at_its_line():
    Path("speeds.csv").write_text("depth;speed\n0,0;1\xa0525,5\n15,0;1\xa0522,25\n", encoding="utf-8")
    with pytest.raises(db.InputError, match=r"speeds.csv: line 2: .*thousands"):
        db.Medium(interfaces=[], speed=[1500], density=[1000], profile="speeds.csv")


@pytest.mark.parametrize("shape", [db.Polygon, db.Curve])
def test_repeats_orientation_and_start_do_not_matter(shape):
    ring = [(0, 0), (2, 0), (2.5, 1), (1, 2), (-0.5, 1)]
    for listed in (ring[::-1], [*ring, ring[0]], [ring[2], *ring[2:], *ring[:2]]):
        assert np.array_equal(shape(listed).outline.polyline, shape(ring).outline.polyline)


MIXED = (CASES / "mixed.toml").read_text()
CASE_FORMS = {
    **{encoding: ("# Größe\n" + MIXED).encode(encoding) for encoding in ENCODINGS},
    "two marks": 2 * codecs.BOM_UTF8 + MIXED.encode(),
    "CRLF": MIXED.replace("\n", "\r\n"),
    "capitals": MIXED.upper(),
    "i for j": MIXED.replace('+0.08j"', ' + 0.08i"'),
    "bare complex": MIXED.replace('"3.3+0.08j"', "3.3+0.08i"),
    "Fortran": MIXED.replace("radius = 0.5", "radius = 5.0D-1").replace("[0.0, -1.2]", "[0.d0, -12.0d-1]"),
    "bare points": MIXED.replace("radius = 0.5", "radius = .5").replace("30.0", "30."),
    "decimal comma": MIXED.replace("radius = 0.5", "radius = 0,5"),
    "smart quotes": MIXED.replace('"hard"', "“hard”").replace(" = ", "\xa0= "),
    "hyphens": MIXED.replace("plane_wave", "Plane wave").replace("semi_axes", "semi-axes"),
}


@pytest.mark.parametrize("form", CASE_FORMS)
def test_case_forms(form):
    Path("case.toml").write_bytes(data if isinstance(data := CASE_FORMS[form], bytes) else data.encode())
    assert case_text(db.read_case("case.toml")) == case_text(db.read_case(CASES / "mixed.toml"))


def test_files_are_found_beside_the_case_in_any_letter_case():
    Path("study").mkdir()
    Path("study/Points.CSV").write_text(CLEAN)
    Path("study/case.toml").write_text(MIXED.partition("receivers =")[0] + 'receivers = "points.csv"')
    assert db.read_case("study/case.toml").output.receivers.tolist() == POINTS


@pytest.mark.parametrize("path", [*(ROOT / "configs").glob("*.toml"), CASES / "kite.toml"], ids=lambda path: path.stem)
def test_the_stored_text_gives_the_case_back(path):
    case = db.read_case(path)
    again = parse_case(case_text(case))
    assert (again.medium, again.scatterers, again.waves, again.frequency) == (
        case.medium,
        case.scatterers,
        case.waves,
        case.frequency,
    )
    assert np.array_equal(again.output.receivers, case.output.receivers)
    assert [(each.interface, each.points.tolist()) for each in again.relief] == [
        (each.interface, each.points.tolist()) for each in case.relief
    ]


BED = [[0.0, -20.0], [500.0, -14.5], [1500.0, -20.0]]
PROFILES = [
    "range,depth\n0,20\n500,14.5\n1500,20\n",
    "Survey 7\nDepth (m);Range (km);Quality\n20;0;1\n14,5;0,5;2\n20;1,5;1\n",
    "# range_km water_depth_m\n0 20\n0.5 14.5\n1.5 20\n",
    "0.0,-20\n500,-14.5\n1500,-20\n",
]


@pytest.mark.parametrize("text", PROFILES)
def test_a_relief_reads_range_and_depth(text):
    Path("bed.csv").write_text(text)
    assert db.Relief(1, file="bed.csv").points.tolist() == BED


def test_receivers_in_space_need_their_y():
    Path("points.csv").write_text("x,z\n1,2\n3,4\n")
    with pytest.raises(db.InputError, match=r"points.csv: its columns \(x, z\) are not known"):
        parse_case(
            'medium = { k = 1 }\nincident = { type = "point_source", position = [0, 0, 0] }\n'
            'output = { receivers = "points.csv" }'
        )


def test_an_outline_has_its_arcs_and_its_units():
    Path("half.csv").write_text("x (in),y (in),bulge\n10,0,1\n-10,0,\n")
    case = parse_case(
        'medium = { k = 1 }\nincident = { type = "plane_wave", angle = 0 }\n'
        'scatterer = { shape = "polygon", file = "half.csv" }'
    )
    assert case.layout.area == pytest.approx([np.pi * 0.254**2 / 2], rel=1e-2)


def test_a_relief_in_an_unknown_unit_is_refused():
    Path("bed.csv").write_text("range (nmi),depth (ft)\n0,20\n500,14.5\n1500,20\n")
    with pytest.raises(db.InputError, match=r"file: bed.csv: .*range \(nmi\).*convert it"):
        db.Relief(1, file="bed.csv")


def test_every_run_says_how_it_read_each_table(capsys):
    Path("bed.csv").write_text("range (km),depth\n0.02,20\n0.045,14\n0.11,20\n")
    Path("case.toml").write_text(re.sub(r"points = .*", 'file = "bed.csv"', (CASES / "dunes.toml").read_text()))
    line = (
        "bed.csv: 3 rows; x is column 1 'range (km)' in km, from 20 to 110 m; "
        "y is minus column 2 'depth' in m, from -20 to -14 m\n"
    )
    for command in (["check"], ["plot"], ["solve", "--tolerance", 0.1]):
        assert distbie(*command, "case.toml").stdout.count(line) == 1
    db.solve(db.read_case("case.toml"), tolerance=0.1)
    assert line in capsys.readouterr().err


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("{ first = 100, last = 400, count = 4 }", (100, 200, 300, 400)),
        ('{ first = 125, last = 2000, count = 5, spacing = "log" }', (125, 250, 500, 1000, 2000)),
        ("{ first = 0.1, last = 0.4, count = 4 }", (0.1, 0.2, 0.3, 0.4)),
    ],
)
def test_frequencies_as_a_range(written, expected):
    text = (CASES / "coated.toml").read_text().replace("2500.0", written)
    assert parse_case(text).frequencies == expected
