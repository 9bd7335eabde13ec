//! `strata-train pairs` swaps the sets of its whole process, so no other test may share this one.

use gststrata::codec::block::transform_pairs::{SETS_ON_TRIAL, named_pairs};

#[test]
fn each_set_is_the_six_pairs_last_tried_with_the_most_used_first() {
    let arguments = ["pairs", "../tests/conformance/streams/spatial.strata"];
    let report = strata_tools::training::run(&arguments.map(String::from)).unwrap();
    assert_eq!(report.lines().count(), 8);
    for (line, tried) in report.lines().zip(SETS_ON_TRIAL.read().unwrap().as_flattened()) {
        let (names, shares) = line.trim_start_matches("&[").split_once("], // ").unwrap();
        let names: Vec<_> = names.split(", ").collect();
        assert!(names.len() == 6 && names[..2].contains(&"DCT"), "{line}");
        assert!(named_pairs().all(|(name, pair)| names.contains(&name) == tried.contains(&pair)));
        let shares = shares.split(' ').map(|share| share.trim_end_matches('%').parse::<f32>());
        // A size that the footage never uses has no shares.
        let shares: Vec<_> = shares.flatten().filter(|share| !share.is_nan()).collect();
        assert!(shares.is_sorted_by(|a, b| a >= b), "{line}");
    }
    assert!(report.matches("NaN").count() <= 2 * 6, "blocks were not counted:\n{report}");
}
