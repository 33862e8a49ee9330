import subprocess

import pytest

from prefetchd.documents.dash import read_manifest
from prefetchd.parsing.links import BadDocument

FILM = "http://video.test/film/"
LIVE = 'type="dynamic" availabilityStartTime="2024-01-01T00:00:00Z" publishTime="2024-01-01T00:00:09Z"'


def tracks(periods, attributes='mediaPresentationDuration="PT10S"'):
    mpd = f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" {attributes}>{periods}</MPD>'
    found = read_manifest(mpd.encode(), f"{FILM}index.mpd").tracks
    return [" ".join(track).replace(FILM, "") for track in found]


def period(inside, attributes=""):
    return f'<Period {attributes}><AdaptationSet>{inside}<Representation id="v"/></AdaptationSet></Period>'


def timeline(entries):
    return period(
        f'<SegmentTemplate media="$Time$"><SegmentTimeline>{entries}</SegmentTimeline></SegmentTemplate>'
    )


def test_templates_and_base_urls_are_inherited_and_the_last_segment_may_be_short():
    assert tracks("""<BaseURL>a/</BaseURL><Period>
        <SegmentTemplate timescale="10" duration="40"/><AdaptationSet>
        <SegmentTemplate media="$RepresentationID$-$Number%03d$" initialization="$Bandwidth$$$"/>
        <Representation id="low" bandwidth="5"/>
        <Representation id="high" bandwidth="9"><BaseURL>b/</BaseURL>
        <SegmentTemplate startNumber="0" endNumber="1"/></Representation></AdaptationSet></Period>""") == [
        "a/5$ a/low-001 a/low-002 a/low-003",
        "a/b/9$ a/b/high-000 a/b/high-001",
    ]


def test_a_timeline_repeats_jumps_and_runs_to_the_next_entry_or_the_end():
    assert tracks(timeline('<S d="1" r="1"/><S t="3" d="1" r="-1"/><S t="5" d="2" r="-1"/>')) == [
        "0 1 3 4 5 7 9"
    ]


def test_a_track_goes_on_in_the_next_period():
    first = period('<SegmentTemplate media="a$Number$" duration="2"/>')
    second = period('<SegmentTemplate media="b$Number$" duration="2"/>', 'start="PT4S"')
    assert tracks(first + second) == ["a1 a2 b1 b2 b3"]


def test_a_live_manifest_gives_only_what_it_lists_and_has_ended():
    assert tracks(timeline('<S t="2" d="2" r="9"/>'), LIVE) == ["2 4 6"]
    assert tracks(timeline('<S t="2" d="2" r="-1"/>'), LIVE) == ["2"]
    assert tracks(period('<SegmentTemplate media="$Number$" duration="2"/>'), LIVE) == []


@pytest.mark.parametrize(
    "inside",
    [
        '<BaseURL>all.mp4</BaseURL><SegmentBase indexRange="0-99"/>',
        '<SegmentList><SegmentURL media="all.mp4" mediaRange="0-99"/></SegmentList>',
    ],
)
def test_a_file_that_is_read_in_ranges_has_no_track(inside):
    assert tracks(period(inside)) == []


@pytest.mark.parametrize("options", ["-use_timeline 1", "-use_timeline 0", "-use_template 0"])
def test_the_links_are_the_files_that_ffmpeg_wrote(tmp_path, options):
    source = "-f lavfi -i testsrc=size=32x32:rate=5:duration=5 -c:v mpeg4 -g 5 -seg_duration 1"
    subprocess.run(f"ffmpeg -v error {source} {options} index.mpd".split(), cwd=tmp_path, check=True)
    (track,) = read_manifest((tmp_path / "index.mpd").read_bytes(), f"{FILM}index.mpd").tracks
    written = [*tmp_path.glob("init*"), *sorted(tmp_path.glob("chunk*"))]
    assert track == tuple(FILM + file.name for file in written)


@pytest.mark.parametrize(
    ("attributes", "track"),
    [
        ('media="$Number%d$" duration="5"', "1 2"),
        ('media="$Number$" duration="3.5"', "1 2 3"),
        ('media="$Number$.vtt"', "1.vtt"),
    ],
)
def test_a_template_may_have_no_width_a_fraction_or_no_duration(attributes, track):
    assert tracks(period(f"<SegmentTemplate {attributes}/>")) == [track]


def test_a_rendition_that_cannot_be_read_costs_no_other_its_track():
    odd = '<Representation id="odd"><SegmentTemplate media="$Unknown$"/></Representation>'
    assert tracks(period(f'<SegmentTemplate media="$Number$" duration="5"/>{odd}')) == ["1 2"]
    with pytest.raises(BadDocument, match="malformed"):
        tracks(period('<SegmentTemplate media="$Unknown$" duration="5"/>'))


def test_a_timeline_may_skip_numbers():
    entries = '<S d="1" r="1"/><S n="7" d="1" r="1"/><S d="1"/>'
    assert tracks(timeline(entries).replace("$Time$", "$Number$")) == ["1 2 7 8 9"]


def test_a_period_keeps_its_own_duration_after_a_remote_one_of_unknown_length():
    film = period('<SegmentTemplate media="$Number$" duration="2"/>', 'duration="PT4S"')
    assert tracks(f'<Period xmlns:x="http://www.w3.org/1999/xlink" x:href="ad"/>{film}') == ["1 2"]


def test_a_time_with_no_zone_is_in_utc():
    assert tracks(timeline('<S t="2" d="2" r="9"/>'), LIVE.replace("00Z", "00")) == ["2 4 6"]


@pytest.mark.parametrize("start", ["PT3S", "PT10S", "PT2H"])
def test_a_listed_segment_is_named_however_late_its_period_starts(start):
    film = timeline('<S d="2" r="4"/>').replace("<Period ", f'<Period start="{start}"')
    assert tracks(film) == ["0 2 4 6 8"]


def test_a_numbered_film_whose_period_starts_late_has_its_whole_duration():
    assert tracks(period('<SegmentTemplate media="$Number$" duration="5"/>', 'start="PT1H"')) == ["1 2"]


@pytest.mark.parametrize("first", [4, 7200])
def test_a_timeline_may_start_late_with_no_offset_to_say_so(first):
    assert tracks(timeline(f'<S t="{first}" d="5" r="999999"/>')) == [f"{first} {first + 5}"]


def test_a_live_timeline_on_another_clock_is_believed():
    assert tracks(timeline('<S t="7200" d="2" r="1"/>'), LIVE) == ["7200 7202"]


def test_the_last_segment_of_a_closed_live_period_may_overrun_it():
    closed = timeline('<S d="2" r="2"/>').replace("<Period ", '<Period duration="PT5.5S"')
    assert tracks(closed, LIVE) == ["0 2 4"]


def test_a_prefix_need_not_be_declared():
    protected = '<ContentProtection cenc:default_KID="0"><mspr:pro>x</mspr:pro></ContentProtection>'
    assert tracks(period(f'{protected}<SegmentTemplate media="$Number$" duration="5"/>')) == ["1 2"]
