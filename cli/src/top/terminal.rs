//! Takes over the terminal, and restores it however the program ends.

use std::{
    io::{self, IsTerminal},
    mem,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc::{self, Receiver},
    },
    thread,
};

use anyhow::{Context, Result};
use ratatui::{
    DefaultTerminal,
    crossterm::event::{self, Event},
};
use signal_hook::{consts::TERM_SIGNALS, flag, low_level};

/// Runs `work` with the terminal in raw mode on the alternate screen. `work` must call its second
/// argument often, and return once that gives true. Ctrl-C arrives as a key press, not a signal.
pub fn take_over(
    work: impl FnOnce(&mut DefaultTerminal, &dyn Fn() -> bool) -> Result<()>,
) -> Result<()> {
    let caught = Arc::new(AtomicUsize::new(0));
    for &signal in TERM_SIGNALS {
        flag::register_usize(signal, caught.clone(), signal as usize)?;
    }
    // `try_init` also installs a panic hook that restores the terminal before the message prints.
    let terminal = ratatui::try_init().context("cannot use the terminal");
    // The terminal can hang up without a signal. Standard output then stops being a terminal.
    let is_ending = || caught.load(Relaxed) != 0 || !io::stdout().is_terminal();
    let result = terminal.and_then(|mut terminal| {
        let result = work(&mut terminal, &is_ending);
        if terminal.show_cursor().is_err() {
            // `Terminal`'s `Drop` would report the failure on standard error, and panic if standard
            // error is closed too.
            mem::forget(terminal);
        }
        result
    });
    let _ = ratatui::try_restore();
    if let signal @ 1.. = caught.load(Relaxed) {
        low_level::emulate_default_handler(signal as i32)?;
    }
    result
}

/// Returns a channel of key presses and resizes. They are read on their own thread, because
/// crossterm's `read` and `poll` never return once the terminal has hung up.
pub fn events() -> Receiver<io::Result<Event>> {
    let (sender, events) = mpsc::channel();
    thread::spawn(move || while sender.send(event::read()).is_ok() {});
    events
}

#[cfg(all(test, unix))]
#[path = "../../tests/commands/tmux.rs"]
mod tmux;

#[cfg(all(test, unix))]
mod tests {
    use super::{take_over, tmux::Tmux};

    /// No input is known to make the program panic, so this test runs itself inside tmux and panics
    /// there.
    #[test]
    #[ignore = "needs tmux"]
    fn a_panic_restores_the_terminal_and_can_be_read() {
        if std::env::var_os("IS_INSIDE").is_some() {
            let _ = take_over(|terminal, _| panic!("on purpose {}", terminal.draw(|_| {})?.count));
        }
        let (folder, this) = (tempfile::tempdir().unwrap(), std::env::current_exe().unwrap());
        let tmux = Tmux::start(folder.path(), this.to_str().unwrap());
        let command = format!(
            "IS_INSIDE=1 RUST_BACKTRACE=0 {this:?} a_panic --ignored --nocapture; stty -a | grep -c ' icanon'"
        );
        tmux.press(&[&command, "Enter"]);
        tmux.await_screen("the message, and line mode", |screen| {
            screen.contains("on purpose 0") && screen.contains("\n1\n")
        });
        assert_eq!(tmux.ask(&["display", "-p", "#{alternate_on} #{cursor_flag}"]), "0 1\n");
    }
}
