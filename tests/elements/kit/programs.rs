//! The project's scripts and examples, run as a user would run them.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use super::Folder;

/// A folder that holds only the plugin that Cargo built for these tests.
static PLUGIN_FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let library = format!("libgststrata{}", std::env::consts::DLL_SUFFIX);
    let built = std::env::current_exe().unwrap().with_file_name(&library);
    let folder = built.with_file_name("plugin");
    std::fs::create_dir_all(&folder).unwrap();
    // It fails if an earlier run has made the link.
    let _ = std::os::unix::fs::symlink(Path::new("..").join(&library), folder.join(&library));
    folder
});

/// A program, by name or by its path in the project, that runs in `folder` and finds the plugin
/// and its presets. It reaches no real screen, loudspeaker or camera.
pub fn program(name: &str, folder: &Folder) -> Command {
    let root = if name.contains('/') { env!("CARGO_MANIFEST_DIR") } else { "" };
    let mut command = Command::new(Path::new(root).join(name));
    command.current_dir(folder.path("")).stdin(Stdio::null());
    command.env("STRATA_PLUGIN_DIR", &*PLUGIN_FOLDER).env("GST_PLUGIN_PATH", &*PLUGIN_FOLDER);
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("data");
    command.env("GST_PRESET_PATH", data.join("presets"));
    command.env("GST_ENCODING_TARGET_PATH", data.join("encoding-profiles"));
    command.env("GST_PLUGIN_FEATURE_RANK", "fakeaudiosink:MAX,ximagesink:MAX");
    command.env("CAMERA", "none").env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY");
    command
}

/// The same for an example in Rust.
pub fn example(name: &str, folder: &Folder) -> Command {
    let built = std::env::current_exe().unwrap().with_file_name("../examples").join(name);
    assert!(built.exists(), "`cargo test` builds the examples, unless told to build only tests");
    program(built.to_str().unwrap(), folder)
}

/// Runs a program that must succeed, and returns its standard output.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [printed, errors] =
        [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    assert!(output.status.success(), "{command:?}: {}\n{printed}{errors}", output.status);
    printed
}

/// A program that runs beside the test, and no longer.
pub struct Running(pub Child, std::sync::mpsc::Receiver<String>);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let (output, (sender, lines)) = (child.stdout.take().unwrap(), std::sync::mpsc::channel());
        let mut output = BufReader::new(output).lines().map_while(Result::ok);
        std::thread::spawn(move || output.try_for_each(|line| sender.send(line)));
        Self(child, lines)
    }

    /// The next line that it prints, or None once it has ended.
    pub fn line(&self) -> Option<String> {
        match self.1.recv_timeout(super::PATIENCE) {
            Err(std::sync::mpsc::RecvTimeoutError::Timeout) => panic!("the program is stuck"),
            line => line.ok(),
        }
    }

    /// Reads on to a line that `is_wanted`.
    #[track_caller]
    pub fn await_line(&self, is_wanted: impl Fn(&str) -> bool) -> String {
        let (start, mut others) = (std::time::Instant::now(), Vec::new());
        loop {
            match self.1.recv_timeout((3 * super::PATIENCE).saturating_sub(start.elapsed())) {
                Ok(line) if is_wanted(&line) => return line,
                Ok(line) => others.push(line),
                Err(error) => panic!("{error}, after {others:#?}"),
            }
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // A script passes this signal on to its pipeline, which would outlive a kill.
        if matches!(self.0.try_wait(), Ok(None)) {
            let _ = Command::new("bash").args(["-c", &format!("kill {}", self.0.id())]).status();
        }
        let _ = self.0.wait();
    }
}

/// An X server with no screen behind it, and the value of `DISPLAY` that reaches it.
pub fn virtual_screen() -> (Running, String) {
    let options = ["-displayfd", "1", "-screen", "0", "320x240x24", "-nolisten", "tcp", "-noreset"];
    let server = Running::start(Command::new("Xvfb").args(options));
    let display = format!(":{}", server.line().expect("Xvfb did not start"));
    (server, display)
}
