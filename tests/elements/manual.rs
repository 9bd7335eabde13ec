//! The README and docs/: their commands run, and their links lead somewhere.

use std::path::{Path, PathBuf};

use crate::kit::{Folder, Frame, frames, play, program, succeed, through, video, virtual_screen};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// How the commands begin that are run. The others build, install or measure.
const RUN: [&str; 4] = ["gst-", "pipelines/", "cat ", "GST_DEBUG="];
/// These go on until they are stopped, and have tests of their own.
const ENDLESS: [&str; 4] = ["record.sh", "send.sh", "receive.sh", "udpsrc"];

/// Each page with its text. The README comes first, as the others use the files that it makes.
fn pages() -> Vec<(PathBuf, String)> {
    let mut folders = vec![Path::new(ROOT).join("docs")];
    let mut paths = Vec::new();
    while let Some(folder) = folders.pop() {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|extension| extension == "md") {
                paths.push(path);
            }
        }
    }
    paths.sort();
    paths.insert(0, Path::new(ROOT).join("README.md"));
    paths.into_iter().map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

/// The commands in a page's `sh` blocks, without their comments.
fn commands(page: &str) -> Vec<String> {
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let joined = blocks.collect::<String>().replace("\\\n", "");
    let lines = joined.lines().map(|line| line.split("# ").next().unwrap().trim());
    lines.filter(|line| !line.is_empty()).map(String::from).collect()
}

/// What is outside a page's blocks of code.
fn prose(page: &str) -> String {
    page.split("```").step_by(2).collect()
}

#[test]
fn the_commands_run() {
    let (folder, (_server, display)) = (Folder::new(), virtual_screen());
    let (source, file) = (video("format=Y42B", 6), folder.location("in.mp4"));
    let muxer = "videoconvert ! video/x-raw,format=UYVY ! qtmux";
    play(&format!("appsrc name=in ! {muxer} ! filesink location={file}"), &source);
    std::os::unix::fs::symlink(Path::new(ROOT).join("pipelines"), folder.path("pipelines"))
        .unwrap();

    for command in pages().iter().flat_map(|(_, page)| commands(page)) {
        if ENDLESS.iter().any(|word| command.contains(word)) {
            continue;
        }
        if command.starts_with("strataenc ") {
            assert_eq!(through(&format!("{command} ! stratadec"), &source).len(), source.len());
        } else if RUN.iter().any(|start| command.starts_with(start)) {
            let mut shell = program("timeout", &folder);
            shell.env("DISPLAY", &display).env("PARALLEL_HOME", folder.path(""));
            succeed(shell.args(["120", "bash", "-euo", "pipefail", "-c", &command]));
        }
    }

    let decode = |name: &str| {
        let (file, planar) = (folder.location(name), "videoconvert ! video/x-raw,format=Y42B");
        play(&format!("filesrc location={file} ! decodebin ! {planar} ! appsink name=out"), &[])
    };
    assert_eq!(frames(&decode("master.strata")), frames(&decode("in.mp4")));
    assert_eq!(Frame::new(&decode("half.mp4")[5]).size(), (48, 32));
}

#[test]
fn the_programs_that_commands_name_exist() {
    for (path, page) in pages() {
        let commands = commands(&page);
        let words = commands.iter().flat_map(|command| command.split(' '));
        for name in words.filter(|word| [".sh", ".py"].iter().any(|end| word.ends_with(end))) {
            assert!(Path::new(ROOT).join(name).is_file(), "{}: {name}", path.display());
        }
    }
}

/// The name by which a link reaches a heading.
fn anchor(heading: &str) -> String {
    let kept = |c: &char| c.is_alphanumeric() || " -_".contains(*c);
    let words: String = heading.trim_start_matches('#').trim().chars().filter(kept).collect();
    words.to_lowercase().replace(' ', "-")
}

#[test]
fn the_links_lead_somewhere() {
    let mut broken = Vec::new();
    for (path, page) in pages() {
        let text: String = prose(&page).split('`').step_by(2).collect();
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_heading = || {
                let text = prose(&std::fs::read_to_string(&target).unwrap());
                text.lines().any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            if !target.exists() || !(heading.is_empty() || has_heading()) {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
