//! A shell in a real terminal.

use std::{
    path::PathBuf,
    process::Command,
    thread,
    time::{Duration, Instant},
};

pub struct Tmux {
    socket: PathBuf,
}

impl Tmux {
    /// The program is on the shell's path.
    pub fn start(folder: &std::path::Path, program: &str) -> Self {
        let (tmux, programs) =
            (Self { socket: folder.join("tmux") }, std::path::Path::new(program).parent().unwrap());
        let shell =
            format!("env -u NO_COLOR TZ=UTC0 PS1='$ ' PATH='{}':\"$PATH\" sh", programs.display());
        tmux.ask(&[
            "new-session",
            "-d",
            "-x",
            "120",
            "-y",
            "40",
            "-c",
            folder.to_str().unwrap(),
            &shell,
        ]);
        tmux.await_screen("the prompt", |screen| screen.starts_with('$'));
        tmux
    }

    pub fn ask(&self, args: &[&str]) -> String {
        let output = Command::new("tmux")
            .args(["-u", "-f", "/dev/null", "-S"])
            .arg(&self.socket)
            .args(args)
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Each is a key's name, or else text.
    pub fn press(&self, keys: &[&str]) {
        self.ask(&[&["send-keys"], keys].concat());
    }

    pub fn screen(&self) -> String {
        self.ask(&["capture-pane", "-p"])
    }

    #[track_caller]
    pub fn await_screen(&self, what: &str, is_right: impl Fn(&str) -> bool) -> String {
        let deadline = Instant::now() + Duration::from_secs(30);
        loop {
            let screen = self.screen();
            if is_right(&screen) {
                return screen;
            }
            assert!(Instant::now() < deadline, "waited for {what}, and saw:\n{screen}");
            thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        let _ = Command::new("tmux").arg("-S").arg(&self.socket).arg("kill-server").output();
    }
}
