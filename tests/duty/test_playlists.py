"""Schedules as people have them: players' lists, spreadsheets, and signage systems' logs."""

import datetime
import os
import zipfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import dmdplanes
from dmdplanes.duty.library.playlist import PlaylistReader
from dmdplanes.duty.settings import DutySettings
from dmdplanes.parsing.numbers import parse_days
from support.command import refusal, run
from support.media import flat_image, write_video

XSPF = """<?xml version="1.0" encoding="UTF-8"?>
<playlist xmlns="http://xspf.org/ns/0/" xmlns:vlc="http://www.videolan.org/vlc/playlist/ns/0/">
<trackList><track><location>the%20clip.mkv</location><duration>4000</duration>{}</track>
<track><location>black.png</location>{}</track></trackList></playlist>"""
VLC = '<extension application="vlc"><vlc:id>0</vlc:id><vlc:option>{}</vlc:option></extension>'


@pytest.fixture(autouse=True)
def _media(tiny):
    """The clip is white for 1 s, then black for 3 s."""
    frames = [np.full((24, 44, 3), level, np.uint8) for level in (255, 0, 0, 0)]
    write_video("the clip.mkv", frames, rate=1)
    flat_image("white.png", "white")
    flat_image("black.png", "black")


def seconds(text, name="list.csv", **options):
    """The time on screen, and how much of that is white."""
    if text:
        Path(name).write_text(text)
    result = dmdplanes.estimate_duty(name, device="tiny.toml", **options)
    assert result.skipped == []
    return pytest.approx((result.duration_s, result.duration_s * result.mean_on))


def rows(text, **options):
    Path("list.csv").write_text(text)
    return PlaylistReader(DutySettings.of(options)).read(Path("list.csv"))


@pytest.mark.parametrize(
    ("options", "name", "expected"),
    [
        ("image-duration=600", "white.png", (605, 600)),
        ("image-duration=600 stop-time=20 input-repeat=2", "white.png", (65, 60)),
        ("image-duration=600", "the%20clip.mkv", (9, 1)),
        ("start-time=0 stop-time=2.000", "the clip.mkv", (7, 1)),
        ("start-time=0.5 stop-time=0", "the clip.mkv", (8.5, 0.5)),
        ("start-time=1 run-time=2", "the clip.mkv", (7, 0)),
        ("rate=2 input-repeat=3", "the clip.mkv", (13, 2)),
    ],
)
def test_vlcs_options_hold_for_the_next_file_only(options, name, expected):
    lines = [f"#EXTVLCOPT:{option}" for option in options.split()]
    assert seconds("\n".join(["#EXTM3U", *lines, name, "black.png"]), "list.m3u") == expected


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.xspf", XSPF.format("", ""), (9, 1)),
        ("a.xspf", XSPF.format("", "<duration>10000</duration>"), (14, 1)),
        ("a.XSPF", XSPF.format(VLC.format("stop-time=2"), VLC.format("image-duration=8")), (10, 1)),
        ("a.pls", "[playlist]\nFile2=black.png\nLength2=-1\nfile1 = the clip.mkv\n", (9, 1)),
        ("a.pls", "[playlist]\nFile1=white.png\nLength1=60\nFile2=black.png", (65, 60)),
    ],
)
def test_other_players_lists(name, text, expected):
    assert seconds(text, name) == expected


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("Filename,Duration\nwhite.png,00:10:00\nblack.png,0:00:10", ""),
        ("File,May.csv\n\nMedia,From,seconds\nwhite.png,Ann,600\nblack.png,Bo,10", "'From' is not"),
        ("File,duration\nwhite.png,600\nblack.png,10", "no unit is read as seconds"),
        ("File;Length\nwhite.png;10:00\nblack.png;0:10", "as minutes and seconds"),
        ("Media Name,Duration (ms)\nwhite.png,600000\nblack.png,10000", ""),
        ("path,Duration [min]\nwhite.png,10\nblack.png,10 s", ""),
        ("File,Duration (s),Play Count\nwhite.png,60,10\nblack.png,5,2", "multiplied"),
        ("File,Plays,Total Duration\nwhite.png,7,600 s\nblack.png,2,10 s", "'Plays' is not used"),
        ("path,seconds,duration\nwhite.png,600,1\nblack.png,10,1", "'duration' is not used"),
        ("path,seconds\nwhite.png,600\nblack.png,10\nTotal,610", "taken for a total"),
        ("path,start,stop\nwhite.png,23:55,0:05\nblack.png,1:00 pm,13:00:10", "times of day"),
        ("path,start,stop,plays\nwhite.png,8:00,8:10,1\nblack.png,9:00,9:00:10,60", "times of day"),
        ("path,start,stop\nwhite.png,00:00,10:00\nblack.png,0,10", "10:00 is read as minutes"),
        (
            "Date,Day,File,seconds\n2024-05-06,Mon,white.png,600\n2024-05-13,Mon,black.png,10",
            "'Date', 'Day' are not used",
        ),
        ("File,Type,Event,seconds\nwhite.png,,,600\nblack.png,Image,start,10", "are not used"),
        (
            "File,Start Time,End Time\nwhite.png,2024-05-31 23:55,2024-06-01 00:05\n"
            "black.png,2024-06-01T00:05:00Z,2024-06-01T02:05:10+02:00",
            "times of day",
        ),
        (
            "Player,Playlist,Status,Day,Start,Media,Duration\n"
            "A,B,ok,1,31/05/2024 08:00,white.png,600 s\nA,B,ok,2,01/06/2024 08:00,black.png,10 s",
            "columns 'Player', 'Playlist', 'Status', 'Day', 'Start' are not used",
        ),
        ('path,seconds,note\nwhite.png,600,"Tea\nand cake"\n"black.png" ,10,5" wide', "not used"),
    ],
)
def test_a_table_under_other_headings(text, remark, caplog):
    assert seconds(text) == (610, 600)
    assert len(caplog.records) == bool(remark)
    assert remark in caplog.text


@pytest.mark.parametrize(
    "columns", ["path=Spot,minutes=Zeit, netto", {"path": "spot", "minutes": "Zeit, netto"}]
)
def test_chosen_columns_win_and_leave_a_nested_table_its_own(columns):
    Path("inner.csv").write_text("path,seconds\nblack.png,60\n")
    text = "path;Spot;Zeit, netto;Duration\nx;white.png;2;7\nx;inner.csv;;\n"
    assert seconds(text, columns=columns) == (180, 120)


def test_a_chosen_column_that_no_table_has_is_refused():
    Path("list.csv").write_text("File,Duration\nwhite.png,1:00:00\n")
    for columns in ("path=Media", "seconds=Dauer"):
        cause = f"headed {columns.split('=')[1]!r}"
        assert cause in refusal("duty", "list.csv", "--columns", columns)
    assert "did you mean seconds" in refusal("duty", "list.csv", "--columns=second=A", expect=2)


def test_a_row_plays_a_stretch_of_its_file():
    text = "path,start,stop,plays\nthe clip.mkv,,2,3\nthe clip.mkv,0:03,,\n"
    assert seconds(text) == (7, 3)


def test_a_play_that_stops_as_it_starts_takes_no_time(caplog):
    text = "File,Start Time,End Time\nwhite.png,06:00:00,22:00:00\nblack.png,22:00:00,22:00:00\n"
    assert seconds(text) == (16 * 3600, 16 * 3600)
    assert "same as start on line 3" in caplog.text
    assert seconds("File,Start Time,End Time\nwhite.png,0:00,24:00\n") == (86_400, 86_400)


@pytest.mark.parametrize(("duration", "is_cut"), [("1 s", True), ("3.5 s", False), ("9 s", False)])
def test_a_play_that_is_shorter_than_its_video_gets_a_notice(duration, is_cut, caplog):
    seconds(f"File,Duration\nthe clip.mkv,{duration}\nwhite.png,1 s\n")
    assert caplog.text.count("all its frames count") == is_cut


def test_a_merged_cell_holds_for_each_of_its_rows():
    book = openpyxl.Workbook()
    sheet = book.active
    for row in (["File", "seconds", "Days"], ["white.png", 7, "mon"], ["white.png", 14]):
        sheet.append(row)
    sheet.append(["black.png", 5])
    sheet.merge_cells("C2:C3")
    book.save("list.xlsx")
    assert seconds("", "list.xlsx") == (3 + 5, 3)
    sheet.merge_cells("B3:B4")
    book.save("list.xlsx")
    assert "line 4: seconds: '(merged" in refusal("duty", "list.xlsx")


def test_one_file_for_two_under_the_media_root_gets_a_notice(caplog):
    Path("media/fall").mkdir(parents=True)
    flat_image("media/fall/ad.png", "white")
    seconds("path\nC:/ads/fall/ad.png\nC:/ads/FALL/ad.png\n", media_root="media")
    assert not caplog.text
    seconds("path\nspring/ad.png\nfall/ad.png\n", media_root="media")
    assert "several folders" in caplog.text


def test_the_mix_is_the_weeks():
    Path("list.csv").write_text("path,hours,days\nwhite.png,14,mon-fri\nblack.png,7,sat sun\n")
    result = dmdplanes.estimate_duty("list.csv", device="tiny.toml")
    assert (result.mean_on, result.summary["spare_h"]) == pytest.approx((70 / 84, 12))
    assert (result.longest_on_s.max(), result.longest_off_s.max()) == (14 * 3600, 7 * 3600)


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("Mon\N{EN DASH}Fri", "01234"),
        ("sat sun", "56"),
        ("Friday to Monday", "0456"),
        ("Tues, Thurs & weekends", "1356"),
        ("Mo/We", "02"),
        ("every day", "0123456"),
    ],
)
def test_days(text, days):
    assert parse_days(text) == set(map(int, days))


def test_a_workbook_reads_as_it_shows():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("May")
    for row in (["Lobby"], [], ["File", "seconds"], ["white.png", datetime.time(0, 10)]):
        sheet.append(row)
    sheet.append(["black.png", datetime.time(1, 30), "a remark"])
    sheet["B5"].number_format = "h:mm"  # What Excel makes of a typed 1:30.
    sheet.append(["black.png", datetime.timedelta(hours=25)])
    sheet.append(["the clip.mkv", 8.0])
    book.save("list.xlsx")
    assert seconds("", "list.xlsx") == (600 + 90 + 90_000 + 8, 602)
    sheet["B7"] = "=2*4"
    book.save("list.xlsx")
    assert "line 7: seconds: '(a formula with no saved result" in refusal("duty", "list.xlsx")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_not_read(state, caplog):
    book = openpyxl.Workbook()
    for sheet, name in ((book.active, "black.png"), (book.create_sheet("May"), "white.png")):
        sheet.append(["path", "seconds"])
        sheet.append([name, 60])
    book.active, book.worksheets[0].sheet_state = 1, state
    book.save("list.xlsx")
    assert seconds("", "list.xlsx") == (60, 60)
    assert not caplog.records


def test_a_sheet_that_understates_its_size_loses_no_rows():
    book = openpyxl.Workbook()
    for row in (["path", "seconds"], ["white.png", 600], ["black.png", 10]):
        book.active.append(row)
    book.save("sound.xlsx")
    with zipfile.ZipFile("sound.xlsx") as sound, zipfile.ZipFile("list.xlsx", "w") as wrong:
        assert b'"A1:B3"' in sound.read("xl/worksheets/sheet1.xml")
        for name in sound.namelist():
            wrong.writestr(name, sound.read(name).replace(b'"A1:B3"', b'"A1:B2"'))
    assert seconds("", "list.xlsx") == (610, 600)


def test_files_are_found_by_name_under_the_media_root():
    for name, color in (("a/ad.png", "white"), ("b/ad.png", "black"), ("b/c/Menu.png", "white")):
        Path("media", name).parent.mkdir(parents=True, exist_ok=True)
        flat_image(f"media/{name}", color)
    names = r"D:\signs\a\ad.png", "b/ad.png", "https://cms.invalid/x/menu.png?v=2", "black.png"
    assert seconds("\n".join(["path", *names]), media_root="media") == (20, 10)
    [entry] = rows("path\nad.png\n", media_root="media")
    assert "could be" in entry.problem
    assert "not a folder" in refusal("duty", "list.csv", "--media-root=absent")
    assert "no effect" in run("duty", "white.png", "--device=tiny.toml", "--media-root=media").err


def test_a_log_from_another_computer_is_told_of_the_media_root():
    for name in (r"C:\Signage\white.png", r"\\nas\signs\white.png", "/absent/signs/white.png"):
        Path("list.csv").write_text(f"path\n{name}\n")
        assert "with --media-root" in refusal("duty", "list.csv", "--device=tiny.toml")
    Path("signs").mkdir()
    flat_image("signs/ad.png", "white")
    assert seconds("path\ns*/ad.png\n") == (5, 5)


def test_a_folder_is_listed_once_for_names_in_another_case(monkeypatch):
    listed, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda folder: listed.append(folder) or listdir(folder))
    found = rows("path\n" + "".join(f"WHITE.png\ngone{number}.png\n" for number in range(50)))
    assert os.path.samefile(found[0].path, "white.png")
    assert len(listed) == 1


def test_a_delimiter_in_a_quoted_cell_of_a_long_table():
    found = rows('path,hours,note\nwhite.png,1,"Tea, coffee;"\n' + "black.png,0.25,abc\n" * 8000)
    assert sum(entry.seconds for entry in found) == Fraction(2001 * 3600)


@pytest.mark.parametrize(
    "text",
    [
        'white.png,1,"Intro\nblack.png,15,\n',
        'white.png,1,"Intro',
        'white.png,1,"Intro\nblack.png, 15, "Outro"\n',
        'white.png,1,"Intro\nblack.png,15,55"\n',
        'white.png, 1, "Intro\nblack.png, 15, menu\nblack.png, 1, TV 55"\n',
        'white.png,1,"\nblack.png,15,"\nblack.png,1,\n',
        'white.png,",a\nblack.png,",b\n',
        '",1,a\n",15,b\n',
        pytest.param('white.png,1,"Intro\n' + "black.png,15,\n" * 12_000, id="long"),
    ],
)
def test_a_stray_quote_hides_no_rows(text):
    with pytest.raises(dmdplanes.Error, match="line 3: a quotation mark"):
        rows(f"path,hours,note\nwhite.png,1,first\n{text}")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "a.m3u",
            "#EXTVLCOPT:image-duration=-1\nwhite.png",
            "line 2: image-duration=-1 has no end",
        ),
        ("a.m3u", "#EXTVLCOPT:stop-time=soon\nthe clip.mkv", "stop-time: 'soon' is not"),
        ("a.m3u", "white.png\n#EXTVLCOPT:image-duration=9", "no file follows"),
        ("a.pls", "[playlist]\nFile1=white.png\nFile1=black.png", "line 3: File1 appears twice"),
        ("a.m3u", "file:///a%00b.png", "no such file"),
        ("a.xspf", "<playlist><trackList>", "not valid XML"),
        ("a.xspf", "<p><track><location>a%00b.png</location></track></p>", "no such file"),
        ("a.xlsx", "path\nwhite.png", "cannot be read as a workbook"),
        ("a.csv", "path,start,stop\nthe clip.mkv,3,2", "line 2: stop is not after start"),
        ("a.csv", "path,days\nwhite.png,mon-fry", "line 2: days: 'mon-fry' does not name days"),
        ("a.csv", "File,Weekdays\nwhite.png,M-F\nblack.png,Sat", "line 2: days: 'M-F'"),
        ("a.csv", "path,start,stop\nwhite.png,8:00,8:00", "line 2: stop is the same as start"),
        ("a.csv", "path,hours\nwhite.png,9\npath,hours,days\nblack.png,1,sun", "line 3: more"),
        ("a.m3u", "#EXTVLCOPT:image-duration=9\na.m3u", "line 2: image-duration cannot be"),
        ("a.csv", "Spot,Zeit\nwhite.png,2", "--columns path="),
    ],
)
def test_a_wrong_list_names_the_place_and_the_cause(name, text, cause):
    Path(name).write_text(text)
    assert cause in refusal("duty", name, "--device=tiny.toml")
