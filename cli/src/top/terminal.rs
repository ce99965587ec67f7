//! Borrowing the terminal, and giving it back however the program ends.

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

/// `work` must ask its second argument often, and end when it says so. Ctrl-C comes to it as a key.
pub fn take_over(
    work: impl FnOnce(&mut DefaultTerminal, &dyn Fn() -> bool) -> Result<()>,
) -> Result<()> {
    let caught = Arc::new(AtomicUsize::new(0));
    for &signal in TERM_SIGNALS {
        flag::register_usize(signal, caught.clone(), signal as usize)?;
    }
    // This also has a panic restore the terminal, before its message is printed.
    let terminal = ratatui::try_init().context("cannot use the terminal");
    // A terminal that has gone is none any more, and need not have sent a signal.
    let is_ending = || caught.load(Relaxed) != 0 || !io::stdout().is_terminal();
    let result = terminal.and_then(|mut terminal| {
        let result = work(&mut terminal, &is_ending);
        if terminal.show_cursor().is_err() {
            // Dropped, it would say so on standard error, and panic if that has gone too.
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

/// Keys and changes of size. They have a thread, since crossterm's read and poll never return once the terminal has gone.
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

    /// No input makes the program panic, so this runs itself in a terminal, and panics there.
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
