"""A cohort's table reads alike however it was saved, and its faults are named."""

import pytest

from recon_core import InputError
from recon_core.studies.validation.cohort import read_cohort

CLEAN = "subject,file,day,label\nRené,b.npy,7.5,2\nRené,a.npy,0,2\n007,c.npy,3,\n"
READ = {"René": [("a.npy", 0, 2), ("b.npy", 7.5, 2)], "007": [("c.npy", 3, None)]}


def read(folder, content):
    file = folder / "cohort.csv"
    file.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_cohort(file)


def scans_of(subject, folder):
    return [(s.file.name[len(str(folder)) + 1 :], s.day, s.label) for s in subject.scans()]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";").replace("7.5", "7,5"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("subject,file,day", "Patient ID,FILE,Day (from the first)"),
        CLEAN.replace(",2\n", ",2.0\n").replace(",\n", ",NA\n"),
        CLEAN.replace("007", '"=""007"""'),
        CLEAN.replace("label\n", "label\n,,days,\n") + "Total,,10.5,\n",
        f"My study\n\n{CLEAN},,,\n# the end\n",
        CLEAN.replace("007", "subject,file,day,label\n007"),
        "".join(f'"x, y",{line}\n' for line in CLEAN.splitlines()),
    ],
)
def test_a_table_reads_as_people_save_it(tmp_path, content):
    assert {each.name: scans_of(each, tmp_path) for each in read(tmp_path, content)} == READ


def test_dates_count_days_and_one_organ_serves_all_scans(tmp_path):
    (subject,) = read(tmp_path, "subject,file,date,organ\na,b,1.3.2024,\na,c,2024-02-27,g.npy\n")
    first, last = subject.scans()
    assert last.day - first.day == 3 and first.organ == last.organ and last.organ is not None


def test_a_point_beside_semicolons_may_stand_for_thousands(tmp_path):
    spaced, pointed = read(tmp_path, "subject;file;day\na;b;1 200\nc;d;1.200\n")
    assert spaced.scans()[0].day == 1200
    with pytest.raises(InputError, match="two readings"):
        pointed.scans()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "No line names the columns subject and file"),
        ("subject,file,day\n", "no row"),
        ("subject,file\na,b\n", "column day or date"),
        ("subject,file,day,days\na,b,1,2\n", "Two columns give the day"),
        (b"PK\x03\x04", "workbook"),
        ("subject,file,day\n" + "".join(f"{n},a,1\n" for n in range(2001)), "limit is 2000"),
    ],
    ids=range(6),
)
def test_a_bad_table_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"cohort.csv.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,b,soon,", "Line 3.*not a number"),
        ("a,b,inf,", "not a number"),
        ('a,b,"1,200",', "two readings"),
        ("a,b,,", "neither a day nor a date"),
        ("a,,1,", "no file"),
        (",b,1,", "no subject"),
        ("a,b,,01/02/2024", "ambiguous"),
        ("a,b,1,\na,c,1,", "same day"),
        ("a,b,1,\na,c,,2024-01-01", "one kind"),
    ],
)
def test_a_bad_row_is_its_subjects_fault_alone(tmp_path, rows, cause):
    good, bad = read(tmp_path, f"subject,file,day,date\ngood,x,0,\n{rows}\n")
    assert len(good.scans()) == 1
    with pytest.raises(InputError, match=cause):
        bad.scans()
