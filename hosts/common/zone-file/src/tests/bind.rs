//! Compares the reader and the writer with BIND's. BIND's results are taken in its raw format,
//! which holds wire form, so that no text of ours stands between.

use super::{EVERY_TYPE, HEAD, folder_of};
use crate::record::{check_data, kind_name, name};
use crate::{list, parse, read, write};
use donar_core::name::Key;
use donar_core::random::Random;
use donar_core::zone::{Zone, kind};
use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

const RAW_HEADER_BYTES: usize = 24;
const CHANGES_PER_RECORD: usize = 60;
/// BIND looks further into these types than the reader does: at NAPTR's regular expression, at
/// what the flags of KEY and RKEY allow, and at the labels of SIG.
const JUDGED_MORE_BY_BIND: [&str; 4] = ["NAPTR", "KEY", "RKEY", "SIG"];

/// Each record's name, type, TTL and data.
type Records = BTreeSet<(Key, u16, u32, Vec<u8>)>;

fn records(zone: &Zone) -> Records {
    let mut records = Records::new();
    for (owner, kind, set) in zone.sets() {
        let record = |data: &Vec<u8>| (owner.clone(), kind, set.ttl, data.clone());
        records.extend(set.data.iter().map(record));
    }
    records
}

/// What BIND makes of a file, without its checks of what the records mean.
fn compile(path: &Path, apex: &Key, format: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let compiled = folder.path().join("compiled");
    let output = Command::new("named-compilezone")
        .args("-i none -k ignore -n ignore -m ignore -M ignore -S ignore -r ignore".split(' '))
        .args(["-s", "relative", "-F", format, "-o"])
        .arg(&compiled)
        .arg(apex.to_string())
        .arg(path)
        .current_dir(path.parent().unwrap())
        .output()
        .expect("named-compilezone is installed");
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{said}");
    std::fs::read(compiled).unwrap()
}

fn take_number(rest: &mut &[u8], bytes: usize) -> u32 {
    let bytes = rest.split_off(..bytes).unwrap().iter();
    bytes.fold(0, |value, byte| (value << 8) | u32::from(*byte))
}

fn take_counted(rest: &mut &[u8]) -> Vec<u8> {
    let length = take_number(rest, 2) as usize;
    rest.split_off(..length).unwrap().into()
}

fn read_by_bind(path: &Path, apex: &Key) -> Records {
    let raw = compile(path, apex, "raw");
    let mut rest = &raw[RAW_HEADER_BYTES..];
    let mut records = Records::new();
    while !rest.is_empty() {
        let [_length, _class, kind, _covers, ttl, count] =
            [4, 2, 2, 2, 4, 4].map(|bytes| take_number(&mut rest, bytes));
        let owner = name::key(take_counted(&mut rest));
        for _ in 0..count {
            records.insert((owner.clone(), kind as u16, ttl, take_counted(&mut rest)));
        }
    }
    records
}

#[track_caller]
fn assert_same(ours: &Zone, binds: &Records) {
    let ours = records(ours);
    let differences: Vec<String> = ours
        .symmetric_difference(binds)
        .map(|(owner, kind, ttl, data)| format!("{owner} {ttl} {kind} {data:02x?}"))
        .collect();
    assert!(differences.is_empty(), "{differences:#?}");
}

/// Both read the file alike, and each reads the other's writing of it as the same zone.
fn compare(path: &Path) -> Zone {
    let zone = read(path, None).unwrap().zone;
    let apex = zone.apex();
    assert_same(&zone, &read_by_bind(path, apex));

    let by_bind = String::from_utf8(compile(path, apex, "text")).unwrap();
    assert_same(&parse(&by_bind).unwrap().zone, &records(&zone));
    let folder = folder_of(&[("export", &write(&zone))]);
    let export = folder.path().join("export");
    assert_same(&zone, &read_by_bind(&export, apex));
    assert!(read(&export, None).unwrap().zone == zone);
    zone
}

#[test]
fn every_type_reads_as_in_bind() {
    let folder = folder_of(&[("zone", EVERY_TYPE)]);
    let zone = compare(&folder.path().join("zone"));
    let present: BTreeSet<u16> = zone.sets().map(|(_, kind, _)| kind).collect();
    let absent: Vec<String> = (0..=u16::MAX)
        .filter(|kind| !present.contains(kind))
        .map(kind_name)
        .filter(|name| !name.starts_with("TYPE"))
        .collect();
    // BIND refuses the first two, the next four are dropped, and the last is not BIND's.
    assert_eq!(absent.join(" "), "MD MF RRSIG NSEC NSEC3 NSEC3PARAM ALIAS");
}

/// Data with a few bytes changed, added or removed.
fn changed(data: &[u8], random: &mut Random) -> Vec<u8> {
    let mut data = data.to_vec();
    for _ in 0..=random.below(3) {
        let at = random.below(data.len() + 1);
        let byte = random.bits() as u8;
        match random.below(6) {
            0 => data.insert(at, byte),
            1 => data.truncate(at),
            _ if at < data.len() => data[at] = byte,
            _ => data.push(byte),
        }
    }
    data
}

#[test]
fn generated_records_of_every_type_read_as_in_bind() {
    let mut random = Random::new(1);
    let mut text = format!("{HEAD}@ NS ns.other.test.\n");
    let mut count = 0;
    for (_, kind, _, data) in records(&parse(EVERY_TYPE).unwrap().zone) {
        if kind == kind::SOA || JUDGED_MORE_BY_BIND.contains(&kind_name(kind).as_str()) {
            continue;
        }
        for _ in 0..CHANGES_PER_RECORD {
            let data = changed(&data, &mut random);
            // BIND also knows the whole syntax of the template in `dohpath`.
            let has_template = kind_name(kind) == "SVCB" && data.contains(&b'{');
            if has_template || check_data(kind, &data).is_err() {
                continue;
            }
            count += 1;
            let digits = data_encoding::HEXLOWER.encode(&data);
            let label = format!("\\{:03}{count}", random.bits() as u8);
            let ttl = random.bits() as u32 >> 1;
            text += &format!("{label} {ttl} TYPE{kind} \\# {} {digits}\n", data.len());
        }
    }
    let folder = folder_of(&[("zone", &text)]);
    assert!(compare(&folder.path().join("zone")).record_count() > 2000);
}

#[test]
#[ignore = "needs data set zones"]
fn real_zones_read_as_in_bind() {
    let paths = list(&donar_test_data::find("zones/ocf/zones")).unwrap();
    let counts = paths.iter().map(|path| compare(path).record_count());
    assert!(counts.sum::<usize>() > 2500);
}
