//! Running other programs, and talking to those that listen on loopback.

use std::{
    env,
    io::{BufRead, BufReader, Write},
    process::{Child, Command, Stdio},
    thread,
};

use serde_json::Value;

/// Runs a program to its end on some input, and returns what it printed. It must succeed.
pub fn run(command: &mut Command, input: &[u8]) -> String {
    let spawned =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = spawned.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    let [printed, complaints] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{command:?} failed:\n{printed}{complaints}");
    printed.into()
}

/// `PYTHON` names the interpreter.
pub fn python() -> Command {
    Command::new(env::var_os("PYTHON").unwrap_or("python3".into()))
}

/// What Python's library for a format makes of some bytes.
pub fn python_reads(format: &str, bytes: &[u8]) -> Value {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    let mut python = python();
    serde_json::from_str(&run(python.args(["readers/read.py", format]).arg(file.path()), b""))
        .unwrap()
}

/// A server on loopback, which is killed when this is dropped.
pub struct Listening {
    child: Child,
    pub address: String,
}

impl Listening {
    /// Waits for it to print its port after `marker`.
    pub fn start(mut command: Command, marker: &str) -> Self {
        let (output, writer) = std::io::pipe().unwrap();
        let spawned = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn();
        let child = spawned.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let mut listening = Self { child, address: String::new() };
        drop(command);

        let (mut lines, mut seen) =
            (BufReader::new(output).lines().map_while(Result::ok), String::new());
        let port = lines.find_map(|line| {
            seen += &format!("{line}\n");
            let port: String =
                line.split_once(marker)?.1.chars().take_while(char::is_ascii_digit).collect();
            (port != "0").then_some(port)
        });
        listening.address =
            format!("127.0.0.1:{}", port.unwrap_or_else(|| panic!("it ended with:\n{seen}")));
        thread::spawn(move || lines.for_each(drop));
        listening
    }

    /// For a program that must be given its port.
    pub fn on(mut command: Command, port: u16) -> Self {
        let child = command
            .stdout(Stdio::null())
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self { child, address: format!("127.0.0.1:{port}") }
    }

    /// An example, which `cargo test` has built beside this program.
    pub fn example(name: &str) -> Self {
        let mut command =
            Command::new(env::current_exe().unwrap().with_file_name(format!("../examples/{name}")));
        command.arg("127.0.0.1:0");
        Self::start(command, "open http://127.0.0.1:")
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub fn get(&self, path: &str) -> String {
        client().get(self.url(path)).call().unwrap().body_mut().read_to_string().unwrap()
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn client() -> ureq::Agent {
    ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into()
}

/// A file of the packages in `package.json`. `NODE_MODULES` says where they are installed.
pub fn node_module(path: &str) -> std::path::PathBuf {
    let modules = env::var_os("NODE_MODULES").unwrap_or("../target/node/node_modules".into());
    std::fs::canonicalize(modules).expect("the npm packages are installed").join(path)
}
