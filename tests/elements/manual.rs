//! The README and docs/: their commands run, and their links lead somewhere.

use std::path::{Path, PathBuf};

use gst::Sample;

use crate::kit::{
    Folder, Frame, Running, assert_close, assert_on_time, bytes, field, frames, play, program,
    succeed, through, video, virtual_screen,
};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// How the commands begin that are run. The others build, install or measure.
const RUN: [&str; 4] = ["gst-", "pipelines/", "cat ", "GST_DEBUG="];
/// These go on until they are stopped, or need a program that does. They have tests of their own.
const ENDLESS: [&str; 5] = ["record.sh", "send.sh", "receive.sh", "udpsrc", ":8554"];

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

/// The commands under one heading of docs/recipes.md.
fn recipe(heading: &str) -> Vec<String> {
    let page = std::fs::read_to_string(Path::new(ROOT).join("docs/recipes.md")).unwrap();
    commands(page.split("\n## ").find(|section| section.starts_with(heading)).unwrap())
}

fn shell(command: &str, folder: &Folder) -> std::process::Command {
    let mut shell = program("timeout", folder);
    shell.args(["120", "bash", "-euo", "pipefail", "-c", command]);
    shell
}

/// A file's video, through `filter`.
fn decode(folder: &Folder, name: &str, filter: &str) -> Vec<Sample> {
    let file = folder.location(name);
    play(&format!("filesrc location={file} ! decodebin ! {filter} ! appsink name=out"), &[])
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
            let mut shell = shell(&command, &folder);
            succeed(shell.env("DISPLAY", &display).env("PARALLEL_HOME", folder.path("")));
        }
    }

    let decode = |name| decode(&folder, name, "videoconvert ! video/x-raw,format=Y42B");
    assert_eq!(frames(&decode("master.strata")), frames(&decode("in.mp4")));
    assert_eq!(Frame::new(&decode("half.mp4")[5]).size(), (48, 32));
    assert_eq!(frames(&decode("lossless.mp4")), frames(&decode("in.mp4")));
    assert_close(&decode("sooner.mp4"), &source, 28.0);
}

#[test]
fn the_rtsp_server_sends_the_layers_that_the_path_names() {
    let (folder, (_screen, display)) = (Folder::new(), virtual_screen());
    let encoder = "strataenc layers=1/2,1 speed-preset=ultrafast";
    let coded = through(encoder, &video("width=256,height=192", 15));
    folder.write("all.strata", &bytes(&coded));

    let commands = recipe("An RTSP server");
    let serve = commands[0].trim_end_matches(" &").replace("8554", "0");
    let mut words = serve.split(' ');
    let server = Running::start(program(words.next().unwrap(), &folder).args(words));
    let address = server.line().unwrap().replace("rtsp://", "").replace("/full", "");
    for command in &commands[1..] {
        let mut client = shell(&command.replace("127.0.0.1:8554", &address), &folder);
        client.env("DISPLAY", &display).env("GST_DEBUG", "ximagesink:DEBUG");
        let end = client.env("GST_DEBUG_FILE", format!("{}.log", &command[..8])).output().unwrap();
        let said = String::from_utf8_lossy(&[end.stdout, end.stderr].concat()).into_owned();
        // As it shuts down, rtspsrc may cancel its own PAUSE request and call that an error.
        let is_teardown = said.contains("Got EOS") && said.contains("gst_rtspsrc_pause");
        assert!(end.status.success() || is_teardown, "{command}: {said}");
    }

    let log = std::fs::read_to_string(folder.path("gst-play.log")).unwrap();
    assert!(log.contains("width=(int)256, height=(int)192"), "{log}");
    let received = decode(&folder, "received.strata", "video/x-raw");
    assert_eq!(frames(&received), frames(&through("stratadec max-layer=0", &coded)));
}

#[test]
fn a_shared_screen_gets_sharp_and_then_costs_nothing() {
    let (folder, (_screen, display)) = (Folder::new(), virtual_screen());
    let window = "gst-launch-1.0 videotestsrc pattern=white is-live=true \
        ! video/x-raw,width=320,height=240 ! textoverlay font-desc=Sans\\ 9 color=0xffc00000 \
        auto-resize=false draw-outline=false draw-shadow=false valignment=top text=";
    let window =
        format!("exec {window}{} ! videoconvert ! ximagesink", "Sharp-red-text,".repeat(40));
    let mut window =
        Running::start(program("bash", &folder).args(["-c", &window]).env("DISPLAY", &display));
    let screenshot = || {
        let source = format!("ximagesrc display-name={display} num-buffers=1 show-pointer=false");
        play(&format!("{source} ! videoconvert ! video/x-raw,format=Y444 ! appsink name=out"), &[])
    };
    while Frame::new(&screenshot()[0]).planes[2].iter().all(|&red| red < 160) {
        assert!(window.0.try_wait().unwrap().is_none(), "no window shows the text");
    }

    let page = std::fs::read_to_string(Path::new(ROOT).join("docs/screens.md")).unwrap();
    let command = commands(&page)[0].replace("ximagesrc", "ximagesrc show-pointer=false");
    succeed(shell(&command, &folder).env("DISPLAY", &display));
    let shown = decode(&folder, "screen.strata", "video/x-raw");
    assert_eq!(shown.len(), 45);
    assert_close(&shown[15..16], &screenshot(), 44.0);
    let file = folder.location("screen.strata");
    let coded = play(&format!("filesrc location={file} ! strataparse ! appsink name=out"), &[]);
    assert!(bytes(&coded[15..]).len() < 30 * 30, "{}", bytes(&coded[15..]).len());
}

#[test]
fn ges_joins_parts_of_an_mp4_and_a_bare_file() {
    let (folder, source) = (Folder::new(), video("width=128,height=72", 90));
    let (mp4, bare) = (folder.location("all.mp4"), folder.location("all.strata"));
    let encoder = "appsrc name=in ! strataenc layers=1/2,1 speed-preset=ultrafast quantizer=10";
    play(&format!("{encoder} ! mp4mux ! filesink location={mp4}"), &source);
    play(&format!("{encoder} ! filesink location={bare}"), &source);

    for command in recipe("Editing with GES") {
        succeed(&mut shell(&command.replace("640,height=360", "128,height=72"), &folder));
    }
    let edit = decode(&folder, "edit.mp4", "videoconvert ! video/x-raw,format=I420");
    assert_close(&edit, &[&source[60..], &source[..30]].concat(), 30.0);
    assert_on_time(&edit, &source[..60]);
}

#[test]
fn the_transcoder_keeps_depth_and_sound_and_makes_a_ladder() {
    let (folder, source) = (Folder::new(), video("format=I422_10LE", 12));
    let sound = "audiotestsrc num-buffers=4 samplesperbuffer=4800 \
                 ! audio/x-raw,format=S16LE,rate=48000,channels=2 ! mux.";
    for (name, sound) in [("sound", sound), ("silent", "")] {
        let (input, output) = (format!("{name}.mov"), format!("{name}.mp4"));
        let sink = format!("qtmux name=mux ! filesink location={}", folder.location(&input));
        let v210 = "videoconvert dither=none ! video/x-raw,format=v210";
        play(&format!("appsrc name=in ! {v210} ! {sink} {sound}"), &source);
        succeed(&mut shell(&format!("gst-transcoder-1.0 {input} {output} strata-mp4"), &folder));

        let decoded = decode(&folder, &output, "video/x-raw");
        assert_close(&decoded, &source, 28.0);
        assert_on_time(&decoded, &source);
        let parser =
            format!("filesrc location={} ! qtdemux ! strataparse", folder.location(&output));
        let coded = play(&format!("{parser} ! appsink name=out"), &[]);
        assert_eq!(field(&coded[0], "layers").unwrap(), "24x16:8bit,48x32:8bit,96x64:10bit");
        assert_eq!(field(&coded[0], "temporal-layers").unwrap(), "3");
    }
    let sound = decode(&folder, "sound.mp4", "audioconvert ! audio/x-raw,format=S16LE");
    assert_eq!(field(&sound[0], "channels").unwrap(), "2");
    assert!(bytes(&sound).len() >= 4 * 18_000);
}

#[test]
fn each_preset_sets_the_layers_that_the_manual_says() {
    let script = "import gi; gi.require_version('Gst', '1.0'); from gi.repository import Gst
Gst.init([])
for name in ['Ladder', 'Ladder Fast', 'Lossless', 'Call']:
    encoder = Gst.ElementFactory.make('strataenc')
    assert encoder.load_preset(name)
    layers, rates, speed = encoder.get_properties('layers', 'temporal-layers', 'speed-preset')
    print(layers, rates, speed.value_nick, int(encoder.props.tune) != 0)";
    assert_eq!(
        succeed(program("/usr/bin/python3", &Folder::new()).args(["-c", script])),
        "1/4:8bit,1/2:8bit,1 3 medium False\n1/4:8bit,1/2:8bit,1 3 veryfast False\n\
         1/4:8bit,1:lossless 1 medium False\n1/4,1/2,1 3 ultrafast True\n"
    );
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
