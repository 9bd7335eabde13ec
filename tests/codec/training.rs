//! `strata-train`. The test of `pairs` is in tools/tests.

use crate::conformance::path;
use gststrata::codec::stream::AccessUnit;
use strata_tools::replay::access_units;
use strata_tools::training::run;

fn run_on_a_stream(command: &str) -> String {
    run(&[command.into(), path("spatial", "strata").display().to_string()]).unwrap()
}

#[test]
fn the_counted_bits_add_up_to_the_payloads() {
    let stream = std::fs::read(path("spatial", "strata")).unwrap();
    let units =
        access_units(&stream).unwrap().into_iter().map(|unit| AccessUnit::parse(unit).unwrap());
    let bytes: usize =
        units.flat_map(|unit| unit.pictures).map(|picture| picture.payload.len()).sum();
    let report = run_on_a_stream("bits");
    let total = report.lines().find_map(|line| line.strip_prefix("payloads")).unwrap();
    let percent: f32 = total.split_whitespace().next().unwrap().parse().unwrap();
    assert!((percent - 100.0 * bytes as f32 / stream.len() as f32).abs() < 1.0, "{report}");
}

#[test]
fn fitted_probabilities_have_the_form_of_the_table_in_use() {
    let form = |text: &str| text.replace(|c: char| c.is_ascii_digit(), "");
    let fitted = run_on_a_stream("probabilities");
    assert_eq!(form(&fitted), form(include_str!("../../src/codec/syntax/trained.rs")));
    let (_, starts) = fitted.split_once("(MERGE_INDEX, &[").unwrap();
    assert!(!starts.trim_start().starts_with("(128, 4, 7)"), "nothing was learnt");
}

#[test]
fn a_wrong_command_or_file_is_named() {
    let refusal = |arguments: [&str; 2]| run(&arguments.map(String::from)).unwrap_err().to_string();
    assert!(refusal(["bits", "absent.strata"]).contains("cannot read absent.strata"));
    assert!(refusal(["bytes", file!()]).starts_with("usage"));
}
