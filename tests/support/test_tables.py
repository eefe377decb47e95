import os

import pytest

import dendlearn as dl
from dendlearn.support.text import read_text

CLEAN = "synapse,time_ms\n0,1.5\n2,30.25\n"
SYNAPSES = dl.Synapses(excitatory=[1, 1, 0], section=[0, 0, 0], x=[0, 0, 0], weight=[1, 1, 1])


def read(tmp_path, content):
    path = tmp_path / "spikes.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return dl.read_spikes(path, SYNAPSES)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "synapse;time_ms\r\n0;1,5\r\n;\r\n2;30,25\r\n",
        "My trial, day 2\n\nTime (ms), Synapse ,note\n30.25,2.0,late\n1.5,0,\n\n",
        '"","synapse","time_ms"\n"1",0,"1,5"\n"2",2,"30,25"\n',
        "sep=;\nSYNAPSE;TIME_MS;\n0;1.5;\n2;3.025e1;\n",
    ],
)
def test_tables_read_the_same_however_a_spreadsheet_saved_them(tmp_path, content):
    spikes = read(tmp_path, content)
    assert (spikes.synapse.tolist(), spikes.time.tolist()) == ([0, 2], [1.5, 30.25])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("synapse,time_s\n0,1\n", "line 1: no column 'time_ms'"),
        (CLEAN + "7,3\n", "line 4: synapse '7' is not in the table"),
        (CLEAN + "1,\n", "line 4: time_ms '' is not a number"),
        (CLEAN + "1,3,5\n", "line 4: 3 cells under 2"),
        ('synapse,time_ms\n0,"1,250"\n', "line 2: .*decimals or thousands"),
        ("synapse;time_ms\n0;1.250\n0;3,5\n", "line 3: .*decimals or thousands"),
        (CLEAN + "#DIV/0!,3\n", "line 4: synapse '#DIV/0!' is not a number"),
        ("", "no column 'synapse'"),
        (b"PK\x03\x04\x14\x00\x00\x00", "not a text file"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(dl.InputError, match=f"spikes.csv.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("cells", [("1,250.5", "3.5"), ("1.250,5", "3,5"), ("1\xa0250,5", "3,5")])
def test_thousands_are_read_where_the_decimal_mark_is_plain(tmp_path, cells):
    rows = "".join(f'0,"{cell}"\n# a comment, with a comma\n' for cell in cells)
    assert read(tmp_path, "synapse,time_ms\n" + rows).time.tolist() == [3.5, 1250.5]


def test_a_table_without_rows_is_a_trial_without_spikes(tmp_path):
    assert len(read(tmp_path, "synapse,time_ms\n")) == 0


def test_a_pipe_is_read_whole_though_it_has_no_size():
    source, sink = os.pipe()
    os.write(sink, CLEAN.encode())
    os.close(sink)
    assert read_text(f"/dev/fd/{source}") == CLEAN
    os.close(source)
