//! Loads each kind of geo source, and checks where it puts addresses.

use donar_core::geo::{Atlas, Position, Region};
use donar_core::net::Prefix;
use donar_core::place::{Continent, Subdivision};
use donar_files::table;
use std::path::{Path, PathBuf};

fn load_bytes(files: &[(&str, &[u8])]) -> Result<Atlas, String> {
    let folder = tempfile::tempdir().unwrap();
    let write = |(name, bytes): &(&str, &[u8])| {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name)
    };
    donar_geo::load(&files.iter().map(write).collect::<Vec<PathBuf>>())
        .map_err(|error| error.to_string())
}

fn load(path: &Path) -> Atlas {
    donar_geo::load(&[path.into()]).unwrap()
}

fn region(atlas: &Atlas, network: &str) -> Region {
    atlas.region(atlas.locate(network.parse::<Prefix>().unwrap().first()).0)
}

#[track_caller]
fn assert_at(atlas: &Atlas, network: &str, country: &str, place: &str, within_km: f64) {
    let found = region(atlas, network);
    assert_eq!(found.country, country.parse().ok(), "{network}");
    let km = found.position.unwrap().distance_km(place.parse().unwrap());
    assert!(km <= within_km, "{network} is {km} km from {place}");
}

/// A network's continent, country and subdivision, as far as they are known.
fn area(atlas: &Atlas, network: &str) -> String {
    let found = region(atlas, network);
    let parts = [
        found.continent.map(|continent| continent.to_string()),
        found.country.map(|country| country.to_string()),
        found.subdivision.map(|subdivision| subdivision.to_string()),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(" ")
}

/// Loads one file, and gives the warnings about it too.
fn load_warned(bytes: &[u8]) -> (Atlas, Vec<String>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut warnings = Vec::new();
    let warn = |warning: donar_files::FileError| warnings.push(warning.to_string());
    let atlas = donar_geo::load_with_warnings(&[file.path().into()], warn).unwrap();
    (atlas, warnings)
}

#[test]
fn later_files_and_longer_prefixes_win() {
    let first = b"11.1.0.0/16,10,10,AA\n11.0.0.0/8,20,20\n2001:db8::/32,-1.5,2.5,br\n";
    let atlas = load_bytes(&[
        ("a.csv", first),
        ("b.csv", b"11.1.0.0/17,30,30\n11.2.0.0/16,,,,\n"),
    ])
    .unwrap();
    assert_at(&atlas, "11.1.0.1", "", "30,30", 0.0);
    assert_at(&atlas, "11.1.200.1", "AA", "10,10", 0.0);
    assert_at(&atlas, "11.3.0.1", "", "20,20", 0.0);
    assert_at(&atlas, "2001:db8::1", "BR", "-1.5,2.5", 0.0);
    assert_eq!(
        [region(&atlas, "12.0.0.1"), region(&atlas, "11.2.0.1")],
        [Region::default(); 2]
    );
}

#[test]
fn spreadsheet_forms_read_like_clean_ones() {
    let clean = load_bytes(&[("a.csv", b"11.0.0.0/8,50.5,8.25,DE\n")]);
    for text in [
        "\u{feff}11.0.0.0/8,50.5,8.25,DE\r\n\r\n",
        "Prefix;Latitude;Longitude;Country\n;;;\n11.0.0.0/8;50,5;8,25;de",
        "prefix,Latitude (deg),Longitude (deg),site,country\n11.0.0.0/8,50.5,8.25,Office #2,DE",
        "prefix,lat,lon,country,note\n11.0.0.0/8,50.5,8.25,DE,\"one\ntwo, three\"",
        "country,lon,lat,network\nDE,8.25,50.5,11.0.0.0/8",
    ] {
        assert_eq!(load_bytes(&[("a.csv", text.as_bytes())]), clean, "{text}");
    }
}

#[test]
fn geofeeds_are_placed_by_city_then_subdivision_then_country() {
    let feed = "ip_prefix,cc,province,city\n\
                11.0.0.0/16,US,US-ME,Portland,\n11.1.0.0/16,US,US-OR,Portland # lab\n11.2.0.0/16,US,US-WA,Nowhere,\n\
                11.3.0.0/16,BR,#N/A,Sao Paulo,\n11.4.0.0/16,de,,frankfurt,\n11.5.0.0/16,JP # rack 4, \"east\n11.6.0.0/16,AQ,,,";
    let atlas = load_bytes(&[("feed.csv", feed.as_bytes())]).unwrap();
    assert_at(&atlas, "11.0.0.1", "US", "43.66,-70.26", 10.0);
    assert_at(&atlas, "11.1.0.1", "US", "45.52,-122.68", 10.0);
    assert_at(&atlas, "11.2.0.1", "US", "47.3,-121.6", 80.0);
    assert_at(&atlas, "11.3.0.1", "BR", "-23.55,-46.63", 10.0);
    assert_at(&atlas, "11.4.0.1", "DE", "50.11,8.68", 10.0);
    assert_at(&atlas, "11.5.0.1", "JP", "35.5,137.5", 150.0);
}

#[test]
fn geofeeds_may_name_any_subdivision_and_a_city_by_any_name() {
    for (place, expected_area, position, within_km) in [
        ("JP,JP-13,Koto", "AS JP JP-13", "35.67,139.82", 20.0),
        ("PL,,Warszawa", "EU PL", "52.23,21.01", 5.0),
        ("DE,,München", "EU DE", "48.14,11.58", 5.0),
        ("DE,Bavaria,Nuernberg", "EU DE DE-BY", "49.45,11.08", 5.0),
        ("IN,,Bangalore", "AS IN", "12.97,77.59", 5.0),
        ("RU,,Москва", "EU RU", "55.75,37.62", 5.0),
        ("UK,,London", "EU GB", "51.51,-0.13", 5.0),
        ("uk,UK-SCT,", "EU GB GB-SCT", "56,-3.7", 50.0),
        ("AU,wa,", "OC AU AU-WA", "-32,116", 100.0),
        ("BR,BR-AM,Nowhere", "SA BR BR-AM", "-3.3,-61", 200.0),
        // A lower level counts as the subdivision that it lies in.
        ("IT,IT-MI,", "EU IT IT-25", "45.46,9.19", 30.0),
        // A code that has been withdrawn, and one of another country.
        ("PL,PL-MZ,Radom", "EU PL PL-MZ", "51.40,21.15", 5.0),
        ("US,CA-ON,Seattle", "NA US", "47.61,-122.33", 5.0),
    ] {
        let atlas = donar_geo::parse(format!("11.0.0.0/8,{place},").as_bytes()).unwrap();
        assert_eq!(area(&atlas, "11.0.0.1"), expected_area, "{place}");
        let found = region(&atlas, "11.0.0.1").position.unwrap();
        let km = found.distance_km(position.parse().unwrap());
        assert!(km <= within_km, "{place} is {km} km off");
    }
}

#[test]
fn a_geofeeds_broken_lines_are_skipped_and_counted() {
    let good = "11.0.0.0/16,DE,,Berlin,\n11.1.0.0/16,FR,,Paris,\n11.2.0.0/16,JP,,Tokyo,\n";
    let (clean, warnings) = load_warned(good.as_bytes());
    assert!(warnings.is_empty());
    let long = "x".repeat(2 << 20);
    for bad in [
        &b"11.9.0.0/33,US,,,"[..],
        b"11.9.0.0/16,USA,,,",
        b"11.9.0.0/16",
        b"11.9.0.0/16,840,US-CA,,",
        b"11.9.0.0/16,US,US-CA,\"Los Angeles,",
        b"11.9.0.0/16,DE,,M\xfcnchen,",
        b"11.9.0.0/16;US;;;",
        b"<html>",
        long.as_bytes(),
    ] {
        let first = [bad, b"\n", good.as_bytes()].concat();
        let last = [good.as_bytes(), bad].concat();
        for (feed, line) in [(first, 1), (last, 4)] {
            let (atlas, warnings) = load_warned(&feed);
            assert_eq!(atlas, clean);
            let expected = format!("skipped 1 broken line, the first being line {line}: ");
            assert!(warnings.concat().contains(&expected), "{warnings:?}");
        }
    }
    let mostly_bad = format!("{good}a\nb\nc\nd\n");
    let error = load_bytes(&[("feed.csv", mostly_bad.as_bytes())]).unwrap_err();
    assert!(error.contains("line 4: prefix"), "{error}");
    assert!(error.ends_with("4 of the 7 lines are broken"), "{error}");
}

#[test]
fn a_prefix_csv_may_state_subdivisions_and_continents() {
    for (text, expected) in [
        ("11.0.0.0/8,41,29,TR", "AS TR"),
        ("11.0.0.0/8,41,29,TR,TR-34,EU", "EU TR TR-34"),
        ("11.0.0.0/8,41,29,,,eu", "EU"),
        ("11.0.0.0/8,41,-74,,US-NY", "NA US US-NY"),
        (
            "prefix,lat,lon,State,country\n11.0.0.0/8,41,-74,New York,US",
            "NA US US-NY",
        ),
        ("prefix,country,continent\n11.0.0.0/8,TR,Europe", "EU TR"),
    ] {
        let (atlas, warnings) = load_warned(text.as_bytes());
        assert_eq!(area(&atlas, "11.0.0.1"), expected, "{text}");
        assert!(warnings.is_empty(), "{warnings:?}");
    }
    for (text, expected) in [
        (
            "11.0.0.0/8,41,-74,US,,AMER",
            "line 1: continent: \"AMER\" is ignored",
        ),
        (
            "prefix,lat,lon,country,subdivison\n11.0.0.0/8,41,-74,US,NY",
            "line 1: subdivison: the column is ignored",
        ),
        (
            "11.0.0.0/8,41,-74,US,east",
            "line 1: subdivision: \"east\" is ignored",
        ),
    ] {
        let (atlas, warnings) = load_warned(text.as_bytes());
        assert_eq!(area(&atlas, "11.0.0.1"), "NA US");
        assert!(warnings.concat().contains(expected), "{warnings:?}");
    }
}

#[test]
fn merged_places_keep_their_areas_and_scopes() {
    const AREAS: [(&str, &str); 5] = [
        ("US,NY", "NA US US-NY"),
        ("US,NJ", "NA US US-NJ"),
        ("US,", "NA US"),
        ("CA,", "NA CA"),
        ("US,NY,EU", "EU US US-NY"),
    ];
    // More places than stay exact, all within some kilometres, and across the date line.
    let places = 21_000_usize;
    let network = |index: usize| format!("11.{}.{}.0", index / 256, index % 256);
    let mut text = String::new();
    for index in 0..places {
        let latitude = 40.0 + index as f64 / 1e6;
        let longitude = [179.99, -179.99][index % 2];
        let (cells, _) = AREAS[index % AREAS.len()];
        text += &format!("{}/24,{latitude},{longitude},{cells}\n", network(index));
    }
    let atlas = donar_geo::parse(text.as_bytes()).unwrap();
    assert_eq!(atlas.regions().len(), 1 + 20_000 + AREAS.len());
    for index in 0..places {
        let (cells, expected) = AREAS[index % AREAS.len()];
        assert_eq!(area(&atlas, &network(index)), expected);
        assert_eq!(atlas.locate(network(index).parse().unwrap()).1, 24);
        assert_at(&atlas, &network(index), &cells[..2], "40,180", 5.0);
    }
}

#[test]
fn bad_files_are_refused_with_their_line() {
    for (name, text, expected) in [
        ("a.csv", "", "locates no network"),
        ("a.mmdb", "", "not a whole mmdb"),
        (
            "a.csv",
            "11.0.0.0/8,1,1\n\n11.1.0.0/16,91,1",
            "line 3: latitude 91",
        ),
        (
            "a.csv",
            "11.0.0.0/8,1,1\n11.1.0.0/16,50.1",
            "line 2: longitude",
        ),
        ("a.csv", "11.0.0.0/8,1,1\n11.1.0.0/16", "line 2: prefix"),
        (
            "a.csv",
            "11.0.0.0/8,50,1,8,6",
            "line 1: the row has too many cells",
        ),
        (
            "a.csv",
            "11.0.0.0/8,US,US-CA,\"Los Angeles,\n12.0.0.0/8,DE,,,\nnonsense",
            "line 1: a quote is not closed",
        ),
        (
            "a.csv",
            "prefix,longitude,lattitude\n11.0.0.0/8,8,50",
            "line 1: the header must",
        ),
        (
            "a.csv",
            "prefix,country,city\n11.0.0.0/8,US,Seattle",
            "line 1: the header must",
        ),
        ("a.csv", "11.0.0.0/8,Germany,,,", "line 1: country"),
    ] {
        let error = load_bytes(&[(name, text.as_bytes())]).unwrap_err();
        assert!(error.contains(name) && error.contains(expected), "{error}");
    }
}

/// An IPv4 database in which 0.0.0.0/1 has the record and the rest has none.
fn mmdb(record: &[u8]) -> Vec<u8> {
    let number = |value: u8| vec![0xa1, value];
    let metadata = map(&[
        ("binary_format_major_version", number(2)),
        ("binary_format_minor_version", number(0)),
        ("build_epoch", vec![0x01, 0x02, 1]),
        ("database_type", string("test")),
        ("description", map(&[("en", string("test"))])),
        ("ip_version", number(4)),
        ("languages", vec![0x00, 0x04]),
        ("node_count", vec![0xc1, 1]),
        ("record_size", number(24)),
    ]);
    [
        &[0, 0, 17, 0, 0, 1][..],
        &[0; 16],
        record,
        b"\xab\xcd\xefMaxMind.com",
        &metadata,
    ]
    .concat()
}

fn string(text: &str) -> Vec<u8> {
    [&[0x40 | text.len() as u8], text.as_bytes()].concat()
}

fn map(entries: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let body = entries
        .iter()
        .flat_map(|(key, value)| [string(key), value.clone()].concat());
    [0xe0 | entries.len() as u8]
        .into_iter()
        .chain(body)
        .collect()
}

#[test]
fn mmdb_records_of_every_layout_are_located() {
    let double = |value: f64| [&[0x68][..], &value.to_be_bytes()].concat();
    let float = |value: f32| [&[0x04, 0x08][..], &value.to_be_bytes()].concat();
    let nested = ("country", map(&[("iso_code", string("DE"))]));
    for (record, within_km) in [
        (
            map(&[
                nested.clone(),
                (
                    "location",
                    map(&[("latitude", double(50.0)), ("longitude", double(8.5))]),
                ),
            ]),
            0.0,
        ),
        (
            map(&[
                ("country_code", string("DE")),
                ("country", string("Germany")),
                ("latitude", float(50.0)),
                ("longitude", float(8.5)),
            ]),
            0.0,
        ),
        (
            map(&[
                ("country", string("DE")),
                ("lat", string("50")),
                ("lng", string("8.5")),
            ]),
            0.0,
        ),
        (
            map(&[
                ("country", string("DE")),
                ("latitude", double(0.0)),
                ("longitude", double(0.0)),
            ]),
            200.0,
        ),
        (map(&[nested]), 200.0),
    ] {
        let bytes = mmdb(&record);
        let atlas = load_bytes(&[("any-name", &bytes)]).unwrap();
        assert_at(&atlas, "11.0.0.1", "DE", "50,8.5", within_km);
        assert_eq!(region(&atlas, "200.0.0.1").position, None);
        assert!(
            (0..bytes.len()).all(|length| load_bytes(&[("cut.mmdb", &bytes[..length])]).is_err())
        );
    }
}

#[test]
fn mmdb_records_give_their_areas_and_are_placed_by_what_they_name() {
    let code = |key: &str, code: &str| map(&[(key, string(code))]);
    let named = |name: &str| map(&[("names", map(&[("de", string("x")), ("en", string(name))]))]);
    let list = |items: &[Vec<u8>]| [vec![items.len() as u8, 0x04], items.concat()].concat();
    let flat = |entries: &[(&str, &str)]| {
        map(&Vec::from_iter(
            entries.iter().map(|(key, text)| (*key, string(text))),
        ))
    };
    let europe = ("continent", code("code", "EU"));
    let country = |letters: &str| ("country", code("iso_code", letters));
    let scotland = list(&[code("iso_code", "SCT"), code("iso_code", "EDH")]);
    for (record, expected_area, position, within_km) in [
        (map(std::slice::from_ref(&europe)), "EU", "51,16", 1.0),
        (
            map(&[
                europe.clone(),
                ("registered_country", code("iso_code", "US")),
            ]),
            "EU",
            "51,16",
            1.0,
        ),
        (
            map(&[("city", named("Istanbul")), europe.clone(), country("TR")]),
            "EU TR",
            "41.01,28.95",
            5.0,
        ),
        (
            map(&[country("GB"), ("subdivisions", scotland)]),
            "EU GB GB-SCT",
            "56,-3.7",
            50.0,
        ),
        (
            map(&[
                ("city", named("Portland")),
                country("US"),
                ("subdivisions", list(&[named("Maine")])),
            ]),
            "NA US US-ME",
            "43.66,-70.26",
            5.0,
        ),
        (
            flat(&[
                ("city", "Berkeley (Downtown)"),
                ("country_code", "US"),
                ("state1", "California"),
            ]),
            "NA US US-CA",
            "37.87,-122.27",
            5.0,
        ),
        (
            flat(&[
                ("continent", "Asia"),
                ("country", "RU"),
                ("region", "Tomsk Oblast"),
                ("region_code", "75"),
            ]),
            "AS RU RU-TOM",
            "56.8,84.5",
            100.0,
        ),
    ] {
        let atlas = donar_geo::parse(&mmdb(&record)).unwrap();
        assert_eq!(area(&atlas, "11.0.0.1"), expected_area);
        let found = region(&atlas, "11.0.0.1").position.unwrap();
        let km = found.distance_km(position.parse().unwrap());
        assert!(km <= within_km, "{expected_area} is {km} km off");
    }
}

#[test]
#[ignore = "needs data set mmdb-maxmind"]
fn maxmind_databases_agree_with_their_sources() {
    let folder = donar_test_data::find("mmdb-maxmind");
    for name in [
        "GeoIP2-City-Test",
        "GeoIP2-Country-Test",
        "GeoLite2-City-Test",
        "GeoLite2-Country-Test",
    ] {
        let atlas = load(&folder.join(name).with_extension("mmdb"));
        let source = std::fs::read(folder.join(name).with_extension("json")).unwrap();
        let entries: Vec<serde_json::Map<_, _>> = serde_json::from_slice(&source).unwrap();
        for (network, record) in entries.iter().flatten() {
            let found = region(
                &atlas,
                &network
                    .strip_prefix("::")
                    .filter(|v4| v4.contains('.'))
                    .map_or(network.clone(), |v4| v4.split('/').next().unwrap().into()),
            );
            let country = record["country"]["iso_code"]
                .as_str()
                .or(record["registered_country"]["iso_code"].as_str());
            assert_eq!(
                found.country,
                country.and_then(|code| code.parse().ok()),
                "{name} {network}"
            );
            let continent = record["continent"]["code"].as_str();
            let subdivision = record["subdivisions"][0]["iso_code"].as_str();
            assert_eq!(found.continent.map(Continent::code), continent, "{network}");
            let found_subdivision = found.subdivision.as_ref().map(Subdivision::code);
            assert_eq!(found_subdivision, subdivision, "{network}");
            match record["location"]["latitude"]
                .as_f64()
                .zip(record["location"]["longitude"].as_f64())
            {
                Some(pair) => assert_eq!(
                    found.position,
                    Position::try_from(pair).ok(),
                    "{name} {network}"
                ),
                None => assert_eq!(
                    found.position.is_some(),
                    country.is_some() || continent.is_some(),
                    "{name} {network}"
                ),
            }
        }
    }
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        if name.ends_with(".mmdb") && (name.starts_with("MaxMind-DB") || name.contains("ASN")) {
            let error = donar_geo::load(std::slice::from_ref(&path)).unwrap_err();
            assert!(error.cause.contains("locates no network"), "{error}");
        }
    }
}

#[test]
#[ignore = "needs data set mmdb-ipinfo"]
fn ipinfo_databases_agree_with_their_tables() {
    let folder = donar_test_data::find("mmdb-ipinfo");
    for name in [
        "ip_country_asn",
        "ip_country",
        "ipinfo_core",
        "ipinfo_lite",
        "ipinfo_location",
    ] {
        let atlas = load(&folder.join(format!("{name}_sample.mmdb")));
        let text = std::fs::read_to_string(folder.join(format!("{name}_sample.csv"))).unwrap();
        let mut rows = table::rows(&text).map(Result::unwrap);
        let header = rows.next().unwrap();
        for row in rows {
            let country = row.cell(
                header
                    .column("country_code")
                    .or(header.column("country"))
                    .unwrap(),
            );
            match header.column("latitude") {
                Some(at) => assert_at(
                    &atlas,
                    row.cell(0),
                    country,
                    &format!("{},{}", row.cell(at), row.cell(at + 1)),
                    0.01,
                ),
                None => assert_eq!(region(&atlas, row.cell(0)).country, country.parse().ok()),
            }
        }
    }
    let older = load(&folder.join("ip_geolocation_sample.mmdb"));
    let centres = load(&folder.join("ip_country_sample.mmdb"));
    assert!(
        older.regions()[1..]
            .iter()
            .all(|found| found.country.is_some() && !centres.regions().contains(found))
    );
}

#[test]
#[ignore = "needs data set mmdb-dbip"]
fn the_dbip_country_database_loads_whole() {
    let packed = donar_test_data::find("mmdb-dbip/dbip-country-lite.mmdb.gz");
    let atlas = load_bytes(&[("country.mmdb", &donar_test_data::gunzip(&packed))]).unwrap();
    assert_at(&atlas, "133.11.0.1", "JP", "36,138", 200.0);
    assert_at(&atlas, "2001:638::1", "DE", "51,10", 200.0);
}

#[test]
#[ignore = "needs DB-IP City"]
fn the_dbip_city_databases_load_whole() {
    let files = donar_test_data::dbip_city();
    let atlas = donar_geo::load(&files).unwrap();
    assert_at(&atlas, "128.32.0.1", "US", "37.87,-122.27", 100.0);
    assert_at(&atlas, "2607:f140::1", "US", "37.87,-122.27", 100.0);
    assert_eq!(area(&atlas, "128.32.0.1"), "NA US US-CA");
    assert_eq!(area(&atlas, "133.11.0.1"), "AS JP JP-13");
    assert_eq!(area(&atlas, "81.2.69.160"), "EU GB GB-ENG");
    assert!(
        (2000..9000).contains(&atlas.regions().len()),
        "{}",
        atlas.regions().len()
    );
}

#[test]
#[ignore = "needs data set geofeeds"]
fn published_geofeeds_load_with_every_row_in_its_country() {
    let folder = donar_test_data::find("geofeeds");
    let aws = load(&folder.join("aws-unofficial.csv"));
    let tmobile = load(&folder.join("tmobile-us.csv"));
    assert_at(&aws, "52.95.255.128", "DE", "50.11,8.68", 10.0);
    assert_at(&tmobile, "208.54.137.250", "US", "47.61,-122.33", 10.0);
    for (atlas, name) in [(aws, "aws-unofficial.csv"), (tmobile, "tmobile-us.csv")] {
        let text = std::fs::read_to_string(folder.join(name)).unwrap();
        let rows: Vec<(Prefix, String)> = table::rows(&text)
            .map(Result::unwrap)
            .map(|row| (row.cell(0).parse().unwrap(), row.cell(1).into()))
            .collect();
        for (prefix, _) in rows.iter().step_by(7) {
            let longest = rows
                .iter()
                .filter(|row| row.0.contains(prefix.first()))
                .max_by_key(|row| row.0.length());
            assert_eq!(
                region(&atlas, &prefix.to_string()).country,
                longest.unwrap().1.parse().ok(),
                "{prefix}"
            );
        }
    }
}
