//! The `top` command, which shows a live table of a server or replays a recording.
//!
//! A background thread reads the source and computes the rows, so that key presses never wait for
//! the source.

mod detail;
mod feed;
mod frame;
mod screen;
mod table;
mod terminal;
mod view;

use std::{
    io::Write,
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError},
    thread,
    time::Duration,
};

use anyhow::{Result, bail};
use ratatui::{DefaultTerminal, crossterm::event::Event};

use self::{
    feed::{Feed, Step, Update},
    view::{Outcome, View},
};
use crate::{args::Top, output, source::Source};

/// How long to wait for a key before checking for a new frame or a signal.
const POLL_INTERVAL: Duration = Duration::from_millis(25);

pub fn run(source: Source, args: &Top, out: &mut impl Write) -> Result<()> {
    let name = output::printable(source.name());
    let is_interactive = output::is_terminal();
    // Read the first snapshot before taking over the screen, so that a bad source gives an ordinary
    // one-line error.
    let (feed, first) = Feed::start(source, args, is_interactive)?;
    let mut view = View::new(name, args, feed.can_step());
    let ((steps, asked), (sender, updates)) = (mpsc::channel(), mpsc::sync_channel(0));
    thread::spawn(move || feed.run(&asked, &sender));
    if !is_interactive {
        return [Ok(first)]
            .into_iter()
            .chain(updates)
            .try_for_each(|update| print(&mut view, update?, out));
    }
    view.update(first);
    terminal::take_over(|terminal, is_ending| {
        interact(terminal, is_ending, &mut view, &steps, &updates)
    })
}

fn print(view: &mut View, update: Update, out: &mut impl Write) -> Result<()> {
    update.notes.iter().chain(&update.trouble).for_each(output::warn);
    if update.frame.is_some() {
        view.update(update);
        table::print(view, out)?;
    }
    Ok(out.flush()?)
}

fn interact(
    terminal: &mut DefaultTerminal,
    is_ending: &dyn Fn() -> bool,
    view: &mut View,
    steps: &Sender<Step>,
    updates: &Receiver<Result<Update>>,
) -> Result<()> {
    let events = terminal::events();
    let mut is_stale = true;
    while !is_ending() {
        // Handle all pending keys before drawing, so that holding a key down does not queue up
        // redraws.
        match events.recv_timeout(if is_stale { Duration::ZERO } else { POLL_INTERVAL }) {
            Ok(event) => {
                if let Event::Key(key) = event?
                    && !key.is_release()
                {
                    match view.press(key) {
                        Outcome::Quit => break,
                        Outcome::Step(step) => _ = steps.send(step),
                        Outcome::Stay => {}
                    }
                }
                is_stale = true;
                continue;
            }
            Err(RecvTimeoutError::Disconnected) => bail!("the thread that reads keys has failed"),
            Err(RecvTimeoutError::Timeout) => {}
        }
        match updates.try_recv() {
            Ok(update) => view.update(update?),
            Err(TryRecvError::Disconnected) => bail!("the thread that reads the source has failed"),
            Err(TryRecvError::Empty) if !is_stale => continue,
            Err(TryRecvError::Empty) => {}
        }
        terminal.draw(|screen| screen::draw(view, screen.area(), screen.buffer_mut()))?;
        is_stale = false;
    }
    Ok(())
}
