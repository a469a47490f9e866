//! The committed header, and the words and numbers that it promises.

use crate::support::*;
use std::ffi::CStr;

const HEADER: &str = include_str!("../../include/dsblockcg.h");

#[test]
fn the_committed_header_is_current() {
    let generated = concat!(env!("OUT_DIR"), "/dsblockcg.h");
    let text = std::fs::read_to_string(generated).unwrap();
    assert!(text == HEADER, "include/dsblockcg.h is stale: run `make header`");
}

#[test]
fn the_version_macros_match_the_library() {
    let macros = format!("{DSBCG_VERSION_MAJOR}.{DSBCG_VERSION_MINOR}.{DSBCG_VERSION_PATCH}");
    assert_eq!(c!(CStr::from_ptr(dsbcg_version())).to_str().unwrap(), macros);
}

#[test]
fn every_status_has_its_name_and_a_row_in_the_docs() {
    let table = include_str!("../../docs/statuses.md");
    for status in DSBCG_ERROR_PRECISION_MISMATCH..=DSBCG_OUTSIDE_INTERVAL {
        let name = c!(CStr::from_ptr(dsbcg_status_name(status))).to_str().unwrap();
        let value = if status < 0 { format!("({status})") } else { status.to_string() };
        assert!(HEADER.contains(&format!("#define {name} {value}\n")), "{name}");
        assert!(table.contains(&format!("| {status} | `{name}` |")), "{name}");
    }
    assert_eq!(c!(CStr::from_ptr(dsbcg_status_name(99))), c"unknown status");
}
