//! Holds what the user has chosen to see, and handles the keys that change it.

use std::cmp::Ordering;

use clap::ValueEnum;
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use shardmeter::Id;

use super::{
    feed::{Step, Update},
    frame::{Frame, Grouping, Row},
};
use crate::args::{Column, Top};

pub const KEYS: [(&str, &str); 15] = [
    ("↑ ↓ j k", "move; also PgUp, PgDn, Home and End"),
    ("enter", "open a series: its distribution and slowest samples"),
    ("/", "search names, scraped names and tags"),
    ("esc", "close the series, or clear the search"),
    ("s S", "sort by the next or the previous column"),
    ("r", "reverse the order"),
    ("f", "fold each name's series together"),
    ("c", "split by core"),
    ("t", "the stalls of watched loops, latest first"),
    ("space", "pause, or go on"),
    ("← →", "in a replay: one snapshot back or on"),
    ("[ ]", "in a replay: one minute back or on"),
    ("< >", "in a replay: the start or the end"),
    ("?", "these keys"),
    ("q", "quit"),
];

pub enum Outcome {
    Stay,
    Step(Step),
    Quit,
}

pub struct View {
    pub source: String,
    pub can_step: bool,
    /// The latest update. If that update had no frame, the previous frame is kept in it.
    pub latest: Update,
    pub grouping: Grouping,
    pub sort: Column,
    pub is_reversed: bool,
    pub search: String,
    pub is_typing: bool,
    pub is_paused: bool,
    pub shows_keys: bool,
    /// The scroll position in the list of stalls, or `None` if the list is closed.
    pub stalls_scroll: Option<usize>,
    /// The series whose full-screen view is open, if any.
    pub opened: Option<Id>,
    /// The rows to show, in display order, as indexes into `all_rows`. `None` if `arrange` must
    /// recompute them.
    order: Option<Vec<usize>>,
    /// The series that the cursor follows when the rows are reordered. It is `None` until the user
    /// moves the cursor, which meanwhile stays on the top row.
    followed: Option<Id>,
    pub cursor: usize,
    pub first_shown: usize,
    pub page: usize,
}

impl View {
    pub fn new(source: String, args: &Top, can_step: bool) -> Self {
        Self {
            source,
            can_step,
            latest: Update::default(),
            grouping: Grouping { is_folded: args.fold, is_by_core: args.by_core },
            sort: args.sort,
            is_reversed: false,
            search: String::new(),
            is_typing: false,
            is_paused: false,
            shows_keys: false,
            stalls_scroll: None,
            opened: None,
            order: None,
            followed: None,
            cursor: 0,
            first_shown: 0,
            page: 1,
        }
    }

    pub fn update(&mut self, update: Update) {
        self.order.take_if(|_| update.frame.is_some());
        self.latest = Update { frame: update.frame.or(self.latest.frame.take()), ..update };
    }

    pub fn frame(&self) -> Option<&Frame> {
        self.latest.frame.as_ref()
    }

    /// All rows in the order of their ids, ignoring the search.
    pub fn all_rows(&self) -> &[Row] {
        self.frame().map_or(&[], |frame| frame.rows(self.grouping))
    }

    /// The rows to show, as filtered and sorted by the last [`arrange`](Self::arrange).
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &Row> {
        let all = self.all_rows();
        self.order.as_deref().unwrap_or_default().iter().map(move |&at| &all[at])
    }

    fn last_row(&self) -> usize {
        self.rows().len().saturating_sub(1)
    }

    pub fn arrange(&mut self) {
        if self.order.is_some() {
            return;
        }
        let (search, mut text) = (self.search.to_lowercase(), String::new());
        let words: Vec<&str> = search.split_whitespace().collect();
        let found =
            self.all_rows().iter().enumerate().filter(|(_, row)| has_words(row, &words, &mut text));
        let mut keyed: Vec<_> =
            found.map(|(at, row)| (self.sort.of(row).filter(|key| !key.is_nan()), at)).collect();
        // Sort in descending order unless reversed. Rows that lack the figure always come last.
        keyed.sort_unstable_by(|left, right| {
            let order =
                right.0.partial_cmp(&left.0).unwrap_or(Ordering::Equal).then(left.1.cmp(&right.1));
            right.0.is_some().cmp(&left.0.is_some()).then(if self.is_reversed {
                order.reverse()
            } else {
                order
            })
        });
        self.order = Some(keyed.into_iter().map(|row| row.1).collect());
        let followed =
            self.followed.as_ref().and_then(|id| self.rows().position(|row| row.id == *id));
        self.cursor = followed.unwrap_or(self.cursor).min(self.last_row());
    }

    pub fn press(&mut self, key: KeyEvent) -> Outcome {
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            return if key.code == KeyCode::Char('c') { Outcome::Quit } else { Outcome::Stay };
        }
        if std::mem::take(&mut self.shows_keys) && key.code != KeyCode::Char('q') {
            return Outcome::Stay;
        }
        match key.code {
            KeyCode::Char(c) if self.is_typing => self.rearrange(|view| view.search.push(c)),
            KeyCode::Backspace if self.is_typing => self.rearrange(|view| _ = view.search.pop()),
            KeyCode::Enter if self.is_typing => self.is_typing = false,
            KeyCode::Char('t') | KeyCode::Esc | KeyCode::Enter if self.stalls_scroll.is_some() => {
                self.stalls_scroll = None
            }
            KeyCode::Char('t') => (self.stalls_scroll, self.opened) = (Some(0), None),
            KeyCode::Esc | KeyCode::Enter if self.opened.is_some() => self.opened = None,
            KeyCode::Esc => {
                self.rearrange(|view| (view.search, view.is_typing) = (String::new(), false))
            }
            KeyCode::Enter => self.opened = self.move_by(0),
            KeyCode::Up | KeyCode::Char('k') => _ = self.move_by(-1),
            KeyCode::Down | KeyCode::Char('j') => _ = self.move_by(1),
            KeyCode::PageUp => _ = self.move_by(-(self.page as isize)),
            KeyCode::PageDown => _ = self.move_by(self.page as isize),
            KeyCode::Home => _ = self.move_by(isize::MIN),
            KeyCode::End => _ = self.move_by(isize::MAX),
            KeyCode::Char('q') => return Outcome::Quit,
            KeyCode::Char('?') => self.shows_keys = true,
            KeyCode::Char('/') => {
                (self.is_typing, self.opened, self.stalls_scroll) = (true, None, None)
            }
            KeyCode::Char('s') => self.rearrange(|view| view.sort = view.sort.turned(1)),
            KeyCode::Char('S') => self.rearrange(|view| view.sort = view.sort.turned(-1)),
            KeyCode::Char('r') => self.rearrange(|view| view.is_reversed ^= true),
            KeyCode::Char('f') => self.rearrange(|view| view.grouping.is_folded ^= true),
            KeyCode::Char('c') => self.rearrange(|view| view.grouping.is_by_core ^= true),
            KeyCode::Char(' ') => {
                self.is_paused ^= true;
                return Outcome::Step(Step::Pause(self.is_paused));
            }
            code => {
                if let Some(step) = step_for(code).filter(|_| self.can_step) {
                    self.is_paused = true;
                    return Outcome::Step(step);
                }
            }
        }
        Outcome::Stay
    }

    fn rearrange(&mut self, change: impl FnOnce(&mut Self)) {
        change(self);
        (self.order, self.followed, self.opened, self.cursor) = (None, None, None, 0);
    }

    fn move_by(&mut self, rows: isize) -> Option<Id> {
        if let Some(scroll) = &mut self.stalls_scroll {
            *scroll = scroll.saturating_add_signed(rows);
            return None;
        }
        self.arrange();
        self.cursor = self.cursor.saturating_add_signed(rows).min(self.last_row());
        let id = self.rows().nth(self.cursor).map(|row| row.id.clone());
        self.opened = self.opened.take().and(id.clone());
        self.followed.clone_from(&id);
        id
    }
}

fn step_for(code: KeyCode) -> Option<Step> {
    Some(match code {
        KeyCode::Right => Step::Forward,
        KeyCode::Left => Step::Back,
        KeyCode::Char(']') => Step::MinuteForward,
        KeyCode::Char('[') => Step::MinuteBack,
        KeyCode::Char('<') => Step::Start,
        KeyCode::Char('>') => Step::End,
        _ => return None,
    })
}

/// Whether every word occurs in the row's names or tags. `tags` is a scratch buffer.
fn has_words(row: &Row, words: &[&str], tags: &mut String) -> bool {
    tags.clear();
    words.iter().all(|word| {
        row.meter.names.contains(word) || {
            if tags.is_empty() {
                tags.extend(row.id.tags().flat_map(|(key, value)| [key, "=", value, " "]));
                if tags.is_ascii() {
                    tags.make_ascii_lowercase()
                } else {
                    *tags = tags.to_lowercase()
                }
            }
            tags.contains(word)
        }
    })
}

impl Column {
    pub fn of(self, row: &Row) -> Option<f64> {
        match self {
            Self::Name => None,
            Self::Value => row.value,
            Self::Rate => row.rate,
            Self::P50 => row.quantiles[0],
            Self::P99 => row.quantiles[1],
            Self::P999 => row.quantiles[2],
            Self::Max => row.quantiles[3],
        }
    }

    fn turned(self, by: isize) -> Self {
        let all = Self::value_variants();
        all[(self as isize + by).rem_euclid(all.len() as isize) as usize]
    }
}
