import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.nmea import NmeaDecoder
from tests.support.navigation import START, eastward, gga_at, hdt, rmc_at, times, vtg
from tests.support.sentences import gga, sentence


def decode(*chunks, **options):
    return list(NmeaDecoder(**options).whole_epochs(chunks))


def test_every_real_capture_decodes_to_its_expected_rows_whatever_the_read_size(shared):
    captures = sorted((shared / "data/nmea").glob("*.nmea"))
    assert len(captures) >= 14
    for capture in captures:
        expected = np.loadtxt(capture.with_suffix(".expected.csv"), delimiter=",", skiprows=1)
        data = capture.read_bytes()
        for size in (7, 4096):
            decoder = NmeaDecoder()
            fixes = [fix[:3] for start in range(0, len(data), size) for fix in decoder.feed(data[start : start + size])]
            assert np.array(fixes) == pytest.approx(expected, abs=1e-8, rel=0), capture.name


@pytest.mark.parametrize(
    "body",
    [
        "GNRMC,120000.00,A,4807.038,S,01131.000,W,0.0,,120419,,,A,V",  # NMEA 4.1 navigation status V is no fault
        "BDGLL,4807.038,S,01131.000,W,120000,A",
        "GNGNS,120000.00,4807.038,S,01131.000,W,NAN,08,0.9,545.4,46.9,,",
        "INGGA,120000.00,4807.038,S,01131.000,W,9,08,0.9,5x5,M,46.9,M,,",
    ],
)
def test_each_position_sentence_gives_a_fix_from_any_talker(body):
    assert [fix[:3] for fix in decode(sentence(body))] == [pytest.approx((43200, -48.1173, -11.516666667))]


@pytest.mark.parametrize(
    "data",
    [
        gga(lat=",", lon=","),
        gga(lat="4807.038,"),
        gga(lat="9959.038,N"),
        gga(lat="4899.038,N"),
        gga(lat="4807,N"),
        gga(lon="18100.000,E"),
        gga(quality="0"),
        gga(quality="x"),
        gga(time="250000"),
        gga(time=""),
        gga().replace(b"4807", b"4808"),
        b"$GPGGA,120000.00,4807.038,N,011\r\n",
        sentence("GPRMC,120000.00,V,4807.038,N,01131.000,E,0.0,,120419,,"),
        sentence("GPRMC,120000.00,A,4807.038,N,01131.000,E,0.0,,120419,,,N"),
        sentence("GPGLL,4807.038,N,01131.000,E,120000,V"),
        sentence("GNGNS,120000.00,4807.038,N,01131.000,E,NNN,08,0.9,545.4,46.9,,"),
        sentence("PGRMC,120000.00,A,4807.038,N,01131.000,E,0.0,,120419,,"),
        sentence("PUBX") + sentence("PASH") + sentence("GPGGA,") + sentence("GPRMC,") + sentence("GPGLL,"),
    ],
)
def test_what_is_not_a_valid_position_gives_no_fix_and_spoils_nothing(data):
    assert [fix.utc_time_of_day_s for fix in decode(data, gga(time="120001.00"))] == [43201]


def test_a_fix_comes_with_the_first_sentence_and_only_once():
    decoder = NmeaDecoder()
    assert len(decoder.feed(gga().rstrip())) == 1
    assert decoder.feed(b"\r\n" + sentence("GPRMC,120000,A,4807.038,N,01131.000,E,10,84.4,120419,,")) == []
    (fix,) = decoder.feed(gga(time="120001.00"))
    assert (fix.course_deg, fix.speed_mps) == pytest.approx((84.4, 5.14444), abs=1e-5)
    assert decoder.feed(sentence("GPGLL,4807.038,N,01131.000,E,120000,A")) == []  # an epoch late
    assert decoder.feed(gga(time="120002.00"))[0].course_deg is None  # too old to pass on again


def test_a_whole_epoch_has_everything_that_it_reported():
    (fix,) = decode(
        sentence("GPRMC,120000,A,4807.038,N,01131.000,E,,,120419,,,D"),
        gga(quality="4"),
        sentence("GPVTG,54.7,T,34.4,M,2.0,N,3.7,K"),
        sentence("GNTHS,244.31,A"),
        sentence("GNTHS,1.0,V"),
        sentence("GNGST,120000,46,,,,0.3,0.4,4.1"),
    )
    assert fix.quality == "rtk-fixed"
    assert fix[4:] == pytest.approx((54.7, 1.028889, 244.31, 0.5))
    assert type(decode(gga(), sentence("HEHDT,4.1,T"))[0].heading_deg) is float


def live(*sentences, **options):
    """The fixes that the daemon would act on, if each sentence came by itself."""
    decoder = NmeaDecoder(**options)
    return [fix for data in sentences for fix in decoder.feed(data)]


def test_no_real_capture_shows_a_second_receiver(shared):
    for capture in sorted((shared / "data/nmea").glob("*.nmea")):
        decoder = NmeaDecoder()
        for line in capture.read_bytes().splitlines(keepends=True):
            assert not any(report.offset_m for report in decoder.reports(line)), capture.name
            assert not decoder.other_receivers, capture.name


@pytest.mark.parametrize("gga_every", [1, 5])
def test_rtk_is_known_though_rmc_comes_first_and_calls_it_differential(gga_every):
    sentences = []
    for index, time_s in enumerate(times(0, 4, 5)):
        sentences.append(rmc_at(time_s, eastward(time_s)))
        sentences += [gga_at(time_s, eastward(time_s), quality=4 if time_s < 2 else 5)] * (index % gga_every == 0)
    assert [fix.quality for fix in live(*sentences)] == ["differential"] + ["rtk-fixed"] * 10 + ["rtk-float"] * 9
    assert [fix.quality for fix in live(b"".join(sentences))] == ["rtk-fixed"] * 10 + ["rtk-float"] * 10


def test_rtk_is_not_kept_once_rmc_changes_its_mode_or_gga_has_long_been_silent():
    first = [rmc_at(0, START), gga_at(0, START)]
    assert live(*first, rmc_at(1, START, mode="A"))[-1].quality == "autonomous"
    qualities = [fix.quality for fix in live(*first, *(rmc_at(time_s, START) for time_s in range(1, 8)))]
    assert qualities[1:] == ["rtk-fixed"] * 5 + ["differential"] * 2


def test_slow_details_are_kept_each_for_its_own_time():
    first = [gga_at(0, START), vtg(2), hdt(65), sentence("GPGST,120000,1,,,,0.3,0.4,1")]
    fixes = live(*first, *(gga_at(time_s, START) for time_s in times(0.25, 8, 4)))
    for name, kept_s in (("course_deg", 1), ("speed_mps", 1), ("heading_deg", 2.5), ("sigma_m", 5.5)):
        assert sum(getattr(fix, name) is not None for fix in fixes) == 4 * kept_s, name


def test_a_detail_does_not_outlast_a_gap_or_its_withdrawal():
    assert live(gga_at(0, START), vtg(2), hdt(65), gga_at(9, START))[-1][4:] == (None,) * 4
    withdrawn = live(gga_at(0, START), hdt(65), gga_at(0.2, START), sentence("HEHDT,,T"), gga_at(0.4, START))
    assert [fix.heading_deg for fix in withdrawn] == [None, 65, None]


@pytest.mark.parametrize("speed_mps", [0, 2])
@pytest.mark.parametrize(("decimals", "fraction_s"), [(0, 0.8), (0, 0.3), (3, 0.296)])
@pytest.mark.parametrize("order", [1, -1])
def test_one_epoch_stamped_to_two_precisions_is_one_fix(speed_mps, decimals, fraction_s, order):
    sentences = []
    for second in range(10):
        place = eastward(second, speed_mps)
        coarse = gga_at(second + (fraction_s if decimals else 0), place, decimals=decimals)
        pair = [coarse, rmc_at(second + fraction_s, place, speed_mps)][::order]
        sentences += pair[1:] if second == 5 else pair  # one is lost
    times_s = [fix.utc_time_of_day_s for fix in live(*sentences)]
    assert len(times_s) == 10
    assert np.diff(times_s[1:]) == pytest.approx(1, abs=0.01)


def test_a_slow_sentence_in_whole_seconds_swallows_no_fix_of_a_fast_one():
    sentences = []
    for time_s in times(0, 5, 10):
        sentences += [rmc_at(time_s, START, 0)] + [gga_at(time_s, START, decimals=0)] * (time_s % 1 == 0)
    assert len(live(*sentences)) == 50


@pytest.mark.parametrize(
    ("compass", "from_rmc", "given_deg", "heading_deg"),
    [
        ("HCHDG,100.0,2.0,E,7.0,W", "3.0,E", 4.0, 95),
        ("HCHDG,100.0,2.0,W,,", "3.0,E", 4.0, 101),
        ("HCHDG,358.0,,,,", ",", 4.0, 2),
        ("HCHDG,100.0,,,0.0,E", ",", 4.0, 104),
        ("HCHDG,100.0,,,0.0,E", ",", None, 100),
        ("HCHDM,100.0,M", "3.0,W", None, 97),
        ("HCHDM,100.0,M", ",", 0.0, 100),
        ("HCHDM,100.0,M", "0.0,W", None, None),
        ("HCHDM,100.0,M", ",", None, None),
    ],
)
def test_a_magnetic_heading_is_made_true_or_else_is_not_used(compass, from_rmc, given_deg, heading_deg):
    decoder = NmeaDecoder(declination_deg=given_deg)
    for time_s in range(6):
        (fix,) = decoder.feed(rmc_at(time_s, START, declination=from_rmc) + sentence(compass))
    assert fix.heading_deg == pytest.approx(heading_deg)
    assert decoder.lacks_declination == (heading_deg is None)


def test_of_several_compasses_a_true_one_is_kept_to():
    compasses = sentence("HCHDG,10,,,5,E") + hdt(65) + sentence("GNHDT,70,T")
    fixes = live(*(gga_at(time_s, START) + compasses for time_s in range(5)))
    assert [fix.heading_deg for fix in fixes[1:]] == [65] * 4


@pytest.mark.parametrize("wrong", [(1.0, 91.0, 0.0, "autonomous"), (1.0, 0.0, 0.0, "good"), (1e6, 0.0, 0.0, "manual")])
def test_a_saved_epoch_that_cannot_be_is_refused(wrong):
    decoder = NmeaDecoder()
    decoder.feed(gga())
    state = decoder.state()
    time_s, lat, lon, quality = wrong
    state["line"]["followed"]["epochs"][0] |= {"time_s": time_s, "first": ["GP", "GGA", [1, 1], [lat, lon, 1], quality]}
    with pytest.raises(ValueError, match="saved fix"):
        NmeaDecoder().restore(state)


def test_a_leap_second_and_dead_reckoning_are_told_apart_from_ordinary_fixes():
    leap, reckoned = decode(gga(time="235960.00"), gga(time="000000.00", quality="6"))
    assert (leap.utc_time_of_day_s, leap.measured, reckoned.measured) == (86400, True, False)


def test_a_receiver_without_checksums_is_read_only_when_allowed(shared):
    log = (shared / "data/instruments/garmin-no-checksum.log").read_bytes()
    assert decode(log) == []
    fixes = decode(log, require_checksum=False)
    assert fixes[0][:3] == pytest.approx((0, -22.0016167, -17.9391))
    assert len(fixes) == 60


@given(st.lists(st.binary(max_size=400), min_size=3, max_size=3), st.integers(1, 90))
def test_sentences_survive_any_bytes_between_them(junk, size):
    ais = b"!AIVDM,1,1,,A,13u?etPv2;0n:dDPwUM1U1Cb069D,0*24\r\n\\s:tag,c:1*00\\"
    data = junk[0] + gga().rstrip() + junk[1] + ais + gga(time="120001.00") + junk[2]
    fixes = decode(*(data[start : start + size] for start in range(0, len(data), size)))
    assert [fix.utc_time_of_day_s for fix in fixes] == [43200, 43201]


@given(
    st.sampled_from(["GGA", "RMC", "GNS", "GLL", "VTG", "HDT", "THS", "HDG", "HDM", "GST", "ZDA"]),
    st.lists(st.sampled_from(["", "A", "N", "E", "1", "-1", "nan", "inf", "120000", "4807.038", "1e9", "."])),
)
def test_any_fields_with_a_good_checksum_give_a_sane_fix_or_none(kind, fields):
    fixes = decode(sentence(f"GP{kind}," + ",".join(fields)), gga(time="130000"))
    assert all(abs(fix.lat) <= 90 and abs(fix.lon) <= 180 for fix in fixes)
    assert fixes[-1].utc_time_of_day_s == 46800
