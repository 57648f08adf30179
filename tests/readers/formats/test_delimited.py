import bz2
import csv
import gzip
import io
import lzma

import numpy as np
import pytest

from corestream.coresets.errors import CorestreamError

CLEAN = "name,a,b\nZoë,1234.5,-2\nBo,0.25,30\nCy,7,4000\n"
ROWS = [[1234.5, -2], [0.25, 30], [7, 4000]]
SAVED = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.encode("latin-1"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr crlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": " name   a    b\n  Zoë 1234.5  -2 \n  Bo\t0.25   30\n  Cy  7  4000\n",
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": "name;a;b\nZoë;1.234,5;-2\nBo;0,25;30\nCy;7;4.000\n",
    "thousands commas": 'name,a,b\nZoë,"1,234.5",-2\nBo,0.25,30\nCy,7,"4,000"\n',
    "thousands spaces": "name;a;b\nZoë;1\xa0234,5;−2\nBo;0,25;30\nCy;7;4 000\n",
    "accounting": "name,a,b\nZoë,1'234.5,(2)\nBo,2.5E-1,+30\nCy,7.,４０００\n",
    "padded": 'name , a , b\n"Zoë, Z", "1234.5", -2 \nBo, 0.25 , 30\nCy, 7, 4000\n',
    "line break in a cell": CLEAN.replace("Bo", '"B\n\n1,2,3\no"'),
    "row like a comment": CLEAN.replace("Bo", "# 2").replace("Cy,7", "Cy,7 "),
    "titles": "Report 2024\n\nMade on,Monday\n\n" + CLEAN,
    "padded title": "Report,,\n,,\n" + CLEAN,
    "group names": "Who,Values,\n" + CLEAN,
    "comments": "# made today\n" + CLEAN.replace("Bo", "# a remark\nBo"),
    "footer": CLEAN + "\nThe Fund, April 2016\n",
    "note": CLEAN + "Source: the Fund\n",
    "empty rows": CLEAN.replace("Bo", "\n,,\n  \nBo") + ",,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "header ends in a separator": CLEAN.replace("b\n", "b,\n"),
    "rows end in a separator": CLEAN.replace("\n", ",\n").replace("b,\n", "b\n"),
    "one row ends in a separator": CLEAN.replace("30", "30,"),
    "pandas index": ",a,b\n0,1234.5,-2\n1,0.25,30\n2,7,4000\n",
    "R row labels": '"a" "b"\n"1" 1234.5 -2\n"2" 0.25 30\n"3" 7 4000\n',
    "savetxt": "# a b\n1.2345e+03 -2.0e+00\n2.5e-01 3.0e+01\n7.0e+00 4.0e+03\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(save, read, form):
    found = read(save(SAVED[form]))
    assert (found.columns, found.rows, found.faults) == (("a", "b"), ROWS, [])


def test_bad_rows_are_rejected_with_their_line_reason_and_text(save, read):
    path = save(
        'Title\n\na,b,note\n1,2,"two\nlines"\nNA,2,x\n\n3,oops,x\n4,inf,x\n5,6\n7,8,x,y\n'
        '9,10,"open\n11,12,x\n13,,x\n14,15,5" disk\n16,17,x\n'
    )
    found = read(path)
    assert found.rows == [[1, 2], [11, 12], [14, 15], [16, 17]]
    assert found.faults == [
        (6, "missing value"),
        (8, "non-numeric value"),
        (9, "infinite value"),
        (10, "wrong length"),
        (11, "wrong length"),
        (12, "unreadable record"),
        (14, "missing value"),
    ]
    reject = found.rejects[1]
    assert (reject.source, reject.detail, reject.text) == (str(path), "b", "3,oops,x")


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        ("1,tcp,2\n3,udp,4\n", ("x0", "x2"), [[1, 2], [3, 4]]),
        ("1,2,3\n", ("x0", "x1", "x2"), [[1, 2, 3]]),
        ("1,5;2,5\n3,25;4\n", ("x0", "x1"), [[1.5, 2.5], [3.25, 4]]),
        ("Title,,\n,,\n1,2,3\n", ("x0", "x1", "x2"), [[1, 2, 3]]),
        ("1,oops,3\n4,5,6\n7,8,9\n", ("x0", "x1", "x2"), [[4, 5, 6], [7, 8, 9]]),
        ("Title\n\nonly\n1.5\n2\n", ("only",), [[1.5], [2]]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", ("0", "1"), [[0.5, 1.5], [2.5, 3.5]]),
        ("land,1990,2000\nA,5,6\nB,8,7\n", ("1990", "2000"), [[5, 6], [8, 7]]),
        ("a,b,tags\n1,2,p;q\n3,4,r;s\n", ("a", "b"), [[1, 2], [3, 4]]),
        ("street,n\nFlat 1 2 3,5\nFlat 4 5 6,7\n", ("n",), [[5], [7]]),
        (",a,b\nr,oops,3\ns,1,2\nt,4,5\n", ("a", "b"), [[1, 2], [4, 5]]),
        ("a|b\n1|p, q\n\nSource: us, 2020\n", ("a",), [[1]]),
        (",a,b\n0,1,2\n1,7,3\n", ("a", "b"), [[1, 2], [7, 3]]),
        ("Height,94\n\nday,n\nMo,1\nTu,5\n", ("n",), [[1], [5]]),
        ("a,a\n1,2\n", ("a", "a_2"), [[1, 2]]),
        ('id,v\n1,"[1, 2]"\n2,[3. 4.]\n', ("v[0]", "v[1]"), [[1, 2], [3, 4]]),
    ],
)
def test_the_header_is_found_or_found_absent(save, read, text, columns, rows):
    found = read(save(text))
    assert (found.columns, found.rows) == (columns, rows)


@pytest.mark.parametrize(
    ("text", "flag", "settled", "rows"),
    [
        ("a;b\n1,234;1\n5,678;2\n", "--decimal", {"decimal": ","}, [[1.234, 1], [5.678, 2]]),
        ("a;b\n1,234;1\n5,678;2\n", "--decimal", {"decimal": "."}, [[1234, 1], [5678, 2]]),
        ("a;b\n1.234;1\n567;2\n", "--decimal", {"decimal": ","}, [[1234, 1], [567, 2]]),
        ("a\n1,5\n2,25\n", "--decimal", {"decimal": ","}, [[1.5], [2.25]]),
        ("a\n1,5\n2,25\n", "--header-line", {"header_line": 0}, [[1, 5], [2, 25]]),
        ("0,1,2\n5,3,4\n", "--header-line", {"header_line": 1}, [[5, 3, 4]]),
        ("0,1,2\n5,3,4\n", "--header-line", {"header_line": 0}, [[0, 1, 2], [5, 3, 4]]),
    ],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(save, read, text, flag, settled, rows):
    with pytest.raises(CorestreamError, match=flag):
        read(save(text))
    assert read(save(text), **settled).rows == rows


def test_a_likely_reading_comes_with_a_warning(save, read):
    assert "--decimal" in read(save("a\tb\n1.234\t1\n567\t2\n")).warnings
    assert "--header-line 0" in read(save("0,1\n0.5,1.5\n")).warnings


def test_a_sensor_log_with_semicolons_sentinels_and_debris(save, read):
    rows = [f"{day}/03/2004;18.00.00;2,{day};{-200 if day % 2 else 90};;" for day in range(10, 20)]
    path = save("\r\n".join(["Date;Time;CO;NOx;;,,", *rows, rows[0] + ",", ";;;;;,,", ";;;;;,,"]))
    assert "--missing=-200" in read(path).warnings
    found = read(path, missing=["-200"], time_column="date")
    assert found.rows == [[co, 90] for co in (2.1, 2.12, 2.14, 2.16, 2.18, 2.1)]
    assert [reason for _, reason in found.faults] == ["missing value"] * 5
    assert found.times[0] == np.datetime64("2004-03-10", "us").astype(int)


def test_a_statistical_table_with_a_preamble_and_years_for_names(save, read):
    text = (
        '\ufeff"Source","Indicators",\r\n\r\n"Updated","2018-01-25",\r\n\r\n'
        '"Land","Series","1960","1961","1962",\r\n"A","People, all","54","55","",\r\n'
        '"B","People, all","","9","",\r\n"C","People, all","1999","2001","",\r\n'
    )
    found = read(save(text.replace('"1999"', '"70"')))
    assert (found.columns, found.rows) == (("1960", "1961"), [[54, 55], [70, 2001]])
    assert found.faults == [(7, "missing value")]
    assert "1962 (empty)" in found.plan.left_out


def test_a_tabbed_latin_1_table_with_a_year_for_a_name_and_a_footer(save, read):
    text = (
        "Land\tUnits\t2015\tAfter\r\nCôte\tU.S. dollars, each\t599.994\t2013\r\n"
        "B\tU.S. dollars, each\t3,995.383\t2010\r\nC\tU.S. dollars, each\tn/a\t2010\r\n"
        "\r\nThe Fund, Outlook, April 2016\n"
    )
    found = read(save(text.encode("latin-1")), key_column="land")
    assert (found.rows, found.keys) == ([[599.994, 2013], [3995.383, 2010]], ["Côte", "B"])
    assert found.faults == [(4, "missing value")]


def test_a_row_of_totals_is_rejected_unless_it_is_one_of_several(save, read):
    assert read(save(CLEAN + "Total,1241.75,4028\n")).faults == [(5, "row of totals")]
    assert read(save("sex,n\nMen,1\nTotal,3\nMen,2\nTotal,5\n")).rows == [[1], [3], [2], [5]]


def test_a_cyrillic_code_page_is_detected_or_can_be_given(save, read):
    path = save("город;население\nМосква;13\nНовосибирск;2\nЕкатеринбург;1\n".encode("cp1251"))
    assert read(path).columns == read(path, encoding="cp1251").columns == ("население",)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_column_is_not_judged_by_its_first_rows(save, read, pack):
    count = 100_000
    lines = [f"{i % 7},{'unknown' if i < 9000 else 1},," for i in range(count)]
    lines[-3:] = ["2.5,1,8,", "oops,1,8,", "3,1,9,"]
    found = read(save(pack("\n".join(["whole,wordy,late,never", *lines]).encode())))
    assert found.columns == ("whole", "wordy", "late")
    assert found.rows == [[2.5, 1, 8], [3, 1, 9]]
    assert len(found.rejects) == count - 2


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_ranges_share_a_large_file_and_keep_its_line_numbers(save, read, newline):
    count, pad = 90_000, "p" * 140
    lines = [f"{i},{'NA' if i % 20_000 == 7 else -i},{pad}" for i in range(count)]
    path = save(newline.join(["a,b,c", *lines, "", "The end", ""]))
    found = read(path, shards=3)
    assert len(found.plan.ranges) == 3
    assert found.rows == [[i, -i] for i in range(count) if i % 20_000 != 7] == read(path).rows
    assert found.faults == [(i + 2, "missing value") for i in range(7, count, 20_000)]
    assert sum(block.bytes_read for block in found.blocks) == path.stat().st_size


def test_cells_with_line_breaks_survive_the_cuts_between_blocks(save, read):
    count, cell = 9000, '"' + ("7,8," + "p" * 96 + "\n") * 10 + '"'
    found = read(save("a,b,c\n" + "".join(f"{i},1,{cell}\n" for i in range(count))), shards=2)
    assert len(found.blocks) > 1
    assert (found.rows, found.faults) == ([[i, 1] for i in range(count)], [])


@pytest.mark.parametrize("seed", range(40))
def test_whatever_the_csv_module_writes_is_read_back(save, read, seed):
    rng = np.random.default_rng(seed)
    delimiter, mark = [(",", "."), (";", "."), (";", ","), ("\t", ","), ("|", "."), (",", ",")][
        seed % 6
    ]
    values = rng.standard_normal((rng.integers(3, 30), rng.integers(1, 5))) * 10.0 ** (seed % 9 - 3)
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=delimiter,
        quoting=[csv.QUOTE_ALL, csv.QUOTE_MINIMAL][rng.integers(2)],
        lineterminator=str(rng.choice(["\n", "\r\n"])),
    )
    writer.writerow(["note", *"abcd"[: values.shape[1]]])
    for row in values.tolist():
        note = "w" + "".join(rng.choice(list('ab é,;\t"\n#1'), rng.integers(6)))
        writer.writerow([note, *(repr(value).replace(".", mark) for value in row)])
    found = read(save(text.getvalue().encode(rng.choice(["utf-8", "utf-16", "cp1252"]))))
    assert (found.rows, found.faults) == (values.tolist(), [])


@pytest.mark.parametrize("negative", ["(1.5)", "1.5-"])
def test_numbers_among_the_words_of_a_text_do_not_make_spaces_the_delimiter(read, save, negative):
    lines = [f"room {number} west,{negative},2.5\n" for number in range(5)]
    assert read(save("".join(["name,a,b\n", *lines]))).rows == [[-1.5, 2.5]] * 5


@pytest.mark.parametrize("header", [",,x,y", "Unnamed: 0,Unnamed: 1,x,y"])
def test_every_level_of_a_saved_index_is_left_out(read, save, header):
    assert read(save(f"{header}\n7,1,0.5,1.5\n7,2,2.5,3.5\n")).rows == [[0.5, 1.5], [2.5, 3.5]]


@pytest.mark.parametrize(
    "text",
    [
        "id,v\n" + "0,[0.5, 1.5, -2.5, 3e-05]\n" * 3,
        "[ 0.5  1.5 -2.5\n  3.5  4.5  5.5]\n" * 3,
        "id,v\n" + "0,[0.5 1.5 2.5\n 3.5 4.5 5.5\n 6.5]\n" * 3,
    ],
)
def test_vectors_that_fall_apart_for_want_of_quotes_are_refused(read, save, text):
    with pytest.raises(CorestreamError, match="no quotes"):
        read(save(text))
