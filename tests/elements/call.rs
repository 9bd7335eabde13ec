//! The example of a call between two `webrtcbin`s, on loopback.
//!
//! It runs in real time, so the test waits for what must happen, however long that takes.

use std::io::Write;
use std::process::Stdio;

use crate::kit::{self, Folder, Frame, Running, example, play, virtual_screen};

fn await_colour_bars(display: &str) {
    let source = format!("ximagesrc display-name={display} num-buffers=1 show-pointer=false");
    let format = "video/x-raw,format=I420,colorimetry=bt601";
    let screenshot = format!("{source} ! videoconvert ! {format} ! appsink name=out");
    let start = std::time::Instant::now();
    while !Frame::new(&play(&screenshot, &[])[0]).shows_colour_bars() {
        assert!(start.elapsed() < kit::PATIENCE, "the window shows no colour bars");
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
}

#[test]
fn the_call_stays_on_loopback_and_its_bitrate_and_layers_follow_the_link() {
    let (folder, (_server, display)) = (Folder::new(), virtual_screen());
    let mut call = example("call", &folder);
    let mut call =
        Running::start(call.arg("100000").env("DISPLAY", &display).stdin(Stdio::piped()));
    let mut keyboard = call.0.stdin.take().unwrap();
    for _ in 0..2 {
        let candidate = call.await_line(|line| line.contains("candidate:"));
        assert!(candidate.contains(" 127.0.0.1 ") && candidate.contains("typ host"), "{candidate}");
    }
    // The receiver may show a layer before the sender stops those above, which no longer arrive.
    let (mut layers, mut kbits, mut size) = (0, 0, String::new());
    let mut await_layers = |wanted_layers: u32, wanted_size: &str| {
        while (layers, size.as_str()) != (wanted_layers, wanted_size) {
            let line = call.await_line(|_| true);
            match line.split([' ', '=']).collect::<Vec<_>>()[..] {
                ["sender:", _, count, _, rate] => {
                    (layers, kbits) = (count.parse().unwrap(), rate.parse().unwrap());
                }
                ["receiver:", shown] => size = shown.into(),
                _ => panic!("{line}"),
            }
        }
        kbits
    };

    await_colour_bars(&display);
    writeln!(keyboard, "nonsense\n130").unwrap();
    let low = await_layers(1, "160x90");
    writeln!(keyboard, "100000").unwrap();
    let high = await_layers(2, "320x180");
    assert!(low < high, "{low} {high}");
    await_colour_bars(&display);
    drop(keyboard);
    assert!(call.0.wait().unwrap().success());
}
