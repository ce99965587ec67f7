//! Runs the background thread of `top`, which reads the source and produces a frame at each
//! interval, or when a key asks for one.

use std::{
    sync::mpsc::{Receiver, RecvTimeoutError, SyncSender},
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Result, bail, ensure};
use shardmeter::Snapshot;

use super::frame::{Frame, FrameBuilder, HISTORY};
use crate::{
    args::Top,
    source::{Recording, Replay, Server, Source},
    time,
};

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Pause(bool),
    /// This step and those below come from the keys that move through a replay. They also pause it.
    Forward,
    Back,
    MinuteForward,
    MinuteBack,
    Start,
    End,
}

#[derive(Default)]
pub struct Update {
    pub frame: Option<Frame>,
    /// How far a replay has come, from 0 to 1.
    pub share_done: Option<f64>,
    /// Warnings about damaged input that was skipped.
    pub notes: Vec<String>,
    /// Why there is no frame.
    pub trouble: Option<String>,
}

enum Input {
    Server(Server),
    Stream(Recording),
    Replay(Replay),
}

pub struct Feed {
    input: Input,
    framer: FrameBuilder,
    interval: Duration,
    /// False if the output is a pipe. A file is then replayed without delays, and `top` exits at
    /// its end instead of waiting for more.
    is_interactive: bool,
    is_paused: bool,
    /// Whether the last step forward reached the end of the recording.
    is_at_end: bool,
    /// The time of the latest frame.
    time: SystemTime,
}

const MINUTE: Duration = Duration::from_secs(60);

impl Feed {
    pub fn start(source: Source, args: &Top, is_interactive: bool) -> Result<(Self, Update)> {
        let (input, first) = match source {
            Source::Recording(recording) if !recording.is_stream() => {
                let name = recording.name.clone();
                let mut replay = Replay::new(recording)?;
                let first = replay.next()?.ok_or_else(|| replay.damage.nothing_in(&name))?;
                let first = start_replay(&mut replay, first, args, &name)?;
                (Input::Replay(replay), first)
            }
            _ if args.from.is_some() => {
                bail!("--from needs a file, which {} is not", source.name())
            }
            Source::Server(server) => {
                let first = server.fetch()?;
                args.filter.check(&[&first])?;
                (Input::Server(server), vec![first])
            }
            Source::Recording(mut stream) => {
                let first = stream.next_snapshot()?.ok_or_else(|| stream.nothing_found())?;
                args.filter.check(&[&first])?;
                (Input::Stream(stream), vec![first])
            }
        };
        let mut feed = Self {
            input,
            framer: FrameBuilder::new(args.filter.clone()),
            interval: args.interval,
            is_interactive,
            is_paused: false,
            is_at_end: false,
            time: SystemTime::UNIX_EPOCH,
        };
        let first = feed.update(first);
        Ok((feed, first))
    }

    pub fn can_step(&self) -> bool {
        matches!(self.input, Input::Replay(_))
    }

    /// Sends updates until the other end of a channel is dropped or, if the output is a pipe, until
    /// the recording ends.
    pub fn run(mut self, steps: &Receiver<Step>, updates: &SyncSender<Result<Update>>) {
        let mut due = Instant::now() + self.pace();
        while let Some(step) = self.await_step(steps, due) {
            due = Instant::now() + self.pace();
            let update = self.step(step);
            if updates.send(update).is_err() || (self.is_at_end && !self.is_interactive) {
                return;
            }
        }
    }

    /// Waits for a step from a key press, or returns `Step::Forward` once `due` has passed. Returns
    /// `None` if the channel has closed.
    fn await_step(&mut self, steps: &Receiver<Step>, due: Instant) -> Option<Step> {
        loop {
            // A file can grow, but a stream that has ended cannot.
            let is_spent = self.is_at_end && matches!(self.input, Input::Stream(_));
            let asked = match self.is_paused || is_spent {
                true => steps.recv().map_err(RecvTimeoutError::from),
                false => steps.recv_timeout(due.saturating_duration_since(Instant::now())),
            };
            match asked {
                Ok(Step::Pause(pause)) => self.is_paused = pause,
                Ok(step) => {
                    self.is_paused = true;
                    return Some(step);
                }
                Err(RecvTimeoutError::Timeout) => return Some(Step::Forward),
                Err(RecvTimeoutError::Disconnected) => return None,
            }
        }
    }

    fn pace(&self) -> Duration {
        match self.input {
            Input::Stream(_) => Duration::ZERO,
            Input::Replay(_) if !self.is_interactive => Duration::ZERO,
            _ => self.interval,
        }
    }

    fn next(&mut self) -> Result<Update> {
        let next = match &mut self.input {
            Input::Server(server) => match server.fetch() {
                Ok(snapshot) => Some(snapshot),
                Err(error) => {
                    let trouble = Some(format!("{error}; still trying"));
                    return Ok(Update { trouble, ..Update::default() });
                }
            },
            Input::Stream(stream) => stream.next_snapshot()?,
            Input::Replay(replay) => match replay.next()? {
                None if replay.follow_rotation(self.time)? => replay.next()?,
                next => next,
            },
        };
        self.is_at_end = next.is_none();
        let trouble =
            (self.is_at_end && self.is_interactive).then(|| "the recording ends here".into());
        Ok(Update { trouble, ..self.update(next.into_iter().collect()) })
    }

    fn step(&mut self, step: Step) -> Result<Update> {
        let Input::Replay(replay) = &mut self.input else { return self.next() };
        match step {
            Step::Forward | Step::Pause(_) => return self.next(),
            Step::Back => drop(replay.previous()?),
            Step::MinuteForward => replay.forward_to(self.time + MINUTE)?,
            Step::MinuteBack => {
                replay.back_to(self.time.checked_sub(MINUTE).unwrap_or(self.time))?
            }
            Step::Start => replay.go_to_start(),
            Step::End => replay.follow_rotation(self.time).map(|_| replay.go_to_end())?,
        }
        let snapshots = replay.leading_here(HISTORY + 1)?;
        self.framer.forget();
        Ok(self.update(snapshots))
    }

    /// Passes `snapshots` to the framer in order, and returns an update with the last one's frame.
    fn update(&mut self, snapshots: Vec<Snapshot>) -> Update {
        let frame =
            snapshots.into_iter().fold(None, |_, snapshot| Some(self.framer.next(snapshot)));
        self.time = frame.as_ref().map_or(self.time, |frame| frame.end);
        let (notes, share_done) = match &mut self.input {
            Input::Server(server) => (server.take_faults(), None),
            Input::Stream(stream) => (stream.damage.take(), None),
            Input::Replay(replay) => (replay.damage.take(), Some(replay.share_done())),
        };
        Update { frame, share_done, notes, trouble: None }
    }
}

/// Moves the replay to `--from`, if that was given, and returns the snapshots from which to build
/// the first frame.
fn start_replay(
    replay: &mut Replay,
    first: Snapshot,
    args: &Top,
    name: &str,
) -> Result<Vec<Snapshot>> {
    let last = replay.last()?.unwrap_or_else(|| first.clone());
    args.filter.check(&[&last, &first])?;
    let (start, end) = (first.taken_at(), last.taken_at());
    let Some(from) =
        args.from.as_ref().map(|from| from.resolve(start, end)).filter(|&from| from > start)
    else {
        return Ok(vec![first]);
    };
    ensure!(from <= end, "{name} ends at {}, before --from", time::full(end));
    replay.forward_to(from)?;
    replay.leading_here(HISTORY + 1)
}
