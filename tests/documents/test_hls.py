from prefetchd.documents.hls import read_playlist
from prefetchd.documents.kinds import Format, playlist_format

FILM = "http://video.test/film"


def playlist(*lines):
    return read_playlist("\r\n".join(["#EXTM3U", *lines]).encode(), f"{FILM}/index.m3u8?viewer=1")


def test_a_track_has_the_segments_and_their_initialization_but_no_key_and_no_gap():
    assert playlist(
        '#EXT-X-KEY:METHOD=AES-128,URI="key"',
        '#EXT-X-MAP:URI="init.mp4"',
        *("#EXTINF:4,", "a.m4s", "", "# a comment"),
        *("#EXTINF:4,", "#EXT-X-GAP", "missing.m4s"),
        *("#EXTINF:3.5,title", "../b.m4s?s=1"),
        "#EXT-X-ENDLIST",
    ) == (((f"{FILM}/init.mp4", f"{FILM}/a.m4s", "http://video.test/b.m4s?s=1"),), False)


def test_a_live_playlist_gives_neither_parts_nor_hints():
    assert playlist(
        *("#EXTINF:4,", "7.ts"),
        '#EXT-X-PART:DURATION=1,URI="8.0.ts"',
        '#EXT-X-PRELOAD-HINT:TYPE=PART,URI="8.1.ts"',
    ) == (((f"{FILM}/7.ts",),), True)


def test_a_file_that_is_read_in_ranges_anywhere_is_left_out():
    assert playlist(
        '#EXT-X-MAP:URI="a.mp4",BYTERANGE="700@0"',
        *("#EXTINF:4,", "a.mp4"),
        *("#EXTINF:4,", "#EXT-X-BYTERANGE:100@0", "b.mp4"),
        *("#EXTINF:4,", "c.mp4"),
    ).tracks == ((f"{FILM}/c.mp4",),)


def test_a_master_playlist_has_no_track():
    assert playlist("#EXT-X-STREAM-INF:BANDWIDTH=1", "low.m3u8") == ((), False)


def test_a_playlist_is_live_unless_it_has_ended_or_can_never_change():
    assert not playlist("#EXT-X-PLAYLIST-TYPE:VOD", "#EXTINF:4,", "a.ts").live
    assert playlist("#EXT-X-PLAYLIST-TYPE:EVENT", "#EXTINF:4,", "a.ts").live
    assert playlist("#EXT-X-TARGETDURATION:4").live


def test_a_list_of_channels_has_no_segments():
    assert playlist("#EXTINF:-1,One", "1.ts", '#EXTINF:0 logo="a,b",Two', "2.ts") == ((), False)


def test_only_a_line_feed_ends_a_title():
    assert playlist("#EXTINF:4,one\u2028two", "a.ts").tracks == ((f"{FILM}/a.ts",),)


def test_variables_are_filled_in_and_a_segment_with_an_unknown_one_is_left_out():
    assert playlist(
        *('#EXT-X-DEFINE:NAME="to",VALUE="hd,1"', '#EXT-X-DEFINE:QUERYPARAM="viewer"'),
        *('#EXT-X-DEFINE:IMPORT="other"', '#EXT-X-MAP:URI="{$to}/init.mp4"'),
        *("#EXTINF:4,", "{$to}/a.m4s?v={$viewer}", "#EXTINF:4,", "{$other}/b.m4s"),
    ).tracks == ((f"{FILM}/hd,1/init.mp4", f"{FILM}/hd,1/a.m4s?v=1"),)


def test_either_ending_names_a_playlist():
    assert playlist_format(f"{FILM}/a.m3u?b", None) is playlist_format(f"{FILM}/a.m3u8", None) is Format.HLS
