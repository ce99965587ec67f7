//! The thread that turns a source into frames, on a schedule or at a key.

use std::{
    sync::mpsc::{Receiver, RecvTimeoutError, SyncSender},
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Result, ensure};
use shardmeter::Snapshot;

use super::frame::{Frame, Framer, HISTORY};
use crate::{
    args::Top,
    source::{Recording, Replay, Server, Source},
    time,
};

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Pause(bool),
    /// All but `Pause` pause a replay, and do nothing to a live source.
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
    /// What was passed over.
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
    framer: Framer,
    interval: Duration,
    /// In a pipe, a file is gone through at once, and its end is the end.
    is_interactive: bool,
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
                anyhow::bail!("--from needs a file, which {} is not", source.name())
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
        let (framer, time) = (Framer::new(args.filter.clone()), SystemTime::UNIX_EPOCH);
        let mut feed = Self { input, framer, interval: args.interval, is_interactive, time };
        let first = feed.update(first);
        Ok((feed, first))
    }

    pub fn can_step(&self) -> bool {
        matches!(self.input, Input::Replay(_))
    }

    /// Ends when nobody listens.
    pub fn run(mut self, steps: &Receiver<Step>, updates: &SyncSender<Result<Update>>) {
        let (mut is_paused, mut due) = (false, Instant::now() + self.pace());
        loop {
            let asked = match is_paused {
                true => steps.recv().map_err(RecvTimeoutError::from),
                false => steps.recv_timeout(due.saturating_duration_since(Instant::now())),
            };
            let began = Instant::now();
            let update = match asked {
                Err(RecvTimeoutError::Disconnected) => return,
                Ok(Step::Pause(pause)) => {
                    is_paused = pause;
                    continue;
                }
                Ok(step) => {
                    is_paused = true;
                    self.step(step)
                }
                Err(RecvTimeoutError::Timeout) => self.next(),
            };
            due = began + self.pace();
            let is_over = matches!(&update, Ok(Update { frame: None, .. }))
                && !matches!(self.input, Input::Server(_));
            is_paused |= is_over && matches!(self.input, Input::Stream(_));
            let update = update.map(|update| Update {
                trouble: update.trouble.filter(|_| self.is_interactive || !is_over),
                ..update
            });
            if updates.send(update).is_err() || (is_over && !self.is_interactive) {
                return;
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
        let mut trouble = "the recording ends here".to_owned();
        let next = match &mut self.input {
            Input::Server(server) => {
                server.fetch().inspect_err(|error| trouble = format!("{error}; still trying")).ok()
            }
            Input::Stream(stream) => stream.next_snapshot()?,
            Input::Replay(replay) => match replay.next()? {
                None if replay.follow_rotation(self.time)? => replay.next()?,
                next => next,
            },
        };
        let update = self.update(next.into_iter().collect());
        Ok(Update { trouble: update.frame.is_none().then_some(trouble), ..update })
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

    /// Its frame is of the last of the snapshots.
    fn update(&mut self, snapshots: Vec<Snapshot>) -> Update {
        let frame =
            snapshots.into_iter().fold(None, |_, snapshot| Some(self.framer.next(snapshot)));
        self.time = frame.as_ref().map_or(self.time, |frame| frame.end);
        let (notes, share_done) = match &mut self.input {
            Input::Server(_) => (Vec::new(), None),
            Input::Stream(stream) => (stream.damage.take(), None),
            Input::Replay(replay) => (replay.damage.take(), Some(replay.share_done())),
        };
        Update { frame, share_done, notes, trouble: None }
    }
}

/// The snapshots that lead to the first frame.
fn start_replay(
    replay: &mut Replay,
    first: Snapshot,
    args: &Top,
    name: &str,
) -> Result<Vec<Snapshot>> {
    let last = replay.last()?.unwrap_or_else(|| first.clone());
    args.filter.check(&[&last, &first])?;
    let (start, end) = (first.taken_at(), last.taken_at());
    let Some(from) = args.from.map(|from| from.resolve(start, end)).filter(|&from| from > start)
    else {
        return Ok(vec![first]);
    };
    ensure!(from <= end, "{name} ends at {}, before --from", time::full(end));
    replay.forward_to(from)?;
    replay.leading_here(HISTORY + 1)
}
