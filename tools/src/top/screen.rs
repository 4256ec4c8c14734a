//! The tables on a terminal, kept up to date.

use std::io::{self, IsTerminal};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use elements::config::control_socket::Client;
use elements::observe::Status;
use engine::{Diagnostic, Result};
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::prelude::TermionBackend;
use ratatui::style::Stylize;
use ratatui::termion::event::Key;
use ratatui::termion::input::TermRead;
use ratatui::termion::raw::IntoRawMode;
use ratatui::termion::screen::IntoAlternateScreen;
use ratatui::text::Line;
use ratatui::widgets::{self, Block, Borders, Row};
use ratatui::{Frame, Terminal};

use super::tables::{self, Table};
use super::{Order, Rates};

/// How soon a signal, or a new size of the terminal, is heeded.
const TICK: Duration = Duration::from_millis(100);
/// The first measurement is short, so that the screen is not blank for long.
const FIRST_INTERVAL: Duration = Duration::from_millis(200);
/// The least width of a column of numbers, so that it does not move with them.
const NUMBER: usize = 5;
/// The least width of a screen that shows every column.
const WIDE: u16 = 100;

/// Whether there is a terminal to draw on and take keys from.
pub fn is_at_hand() -> bool {
    io::stdout().is_terminal() && io::stdin().is_terminal()
}

struct View {
    rates: Rates,
    order: Order,
    shows_edges: bool,
    is_paused: bool,
    /// The rows of the main table that are scrolled off the top.
    skipped: usize,
}

fn draw_table(frame: &mut Frame, area: Rect, table: &Table, skipped: usize) {
    let row = |cells: Vec<String>| {
        Row::new(cells.into_iter().enumerate().map(|(at, cell)| match table.is_numeric(at) {
            true => Line::from(cell).right_aligned(),
            false => Line::from(cell),
        }))
    };
    // On a narrow screen, names give way to numbers.
    let widths =
        table.widths().into_iter().enumerate().map(|(at, width)| match table.is_numeric(at) {
            true => Constraint::Length(width.max(NUMBER) as u16),
            false if area.width < WIDE && table.columns[at] == "CLASS" => Constraint::Length(0),
            false => Constraint::Max(width.min(200) as u16),
        });
    let rows = table.rows.iter().skip(skipped).take(area.height.into()).cloned().map(row);
    let hidden = table.rows.len().saturating_sub(usize::from(area.height).saturating_sub(2));
    let more = if hidden > 0 { format!("({hidden} more) ") } else { String::new() };
    let widget = widgets::Table::new(rows, widths)
        .column_spacing(if area.width < WIDE { 1 } else { 2 })
        .header(row(table.columns.iter().map(|it| it.trim().into()).collect()).bold())
        .block(Block::new().borders(Borders::TOP).title(format!("{} {more}", table.title).cyan()));
    frame.render_widget(widget, area);
}

impl View {
    fn draw(&mut self, frame: &mut Frame) {
        self.rates.sort(self.order);
        let main = if self.shows_edges { tables::edges } else { tables::elements };
        let [main, drops, ports, caches] =
            [main, tables::drops, tables::ports, tables::caches].map(|it| it(&self.rates));
        let height =
            |table: &Table| match table.rows.len().min(usize::from(frame.area().height / 5)) {
                0 => Constraint::Length(0),
                rows => Constraint::Length(rows as u16 + 2),
            };
        let line = Constraint::Length(1);
        let [head, middle, drop_area, port_area, cache_area, foot] = Layout::vertical([
            line,
            Constraint::Fill(1),
            height(&drops),
            height(&ports),
            height(&caches),
            line,
        ])
        .areas(frame.area());
        let visible = usize::from(middle.height).saturating_sub(2);
        self.skipped = self.skipped.min(main.rows.len().saturating_sub(visible));

        frame.render_widget(tables::headline(&self.rates).bold(), head);
        draw_table(frame, middle, &main, self.skipped);
        draw_table(frame, drop_area, &drops, 0);
        draw_table(frame, port_area, &ports, 0);
        draw_table(frame, cache_area, &caches, 0);
        let order = format!("{:?}", self.order).to_lowercase();
        let other = if self.shows_edges { "elements" } else { "connections" };
        let pause = if self.is_paused { "resume" } else { "pause" };
        let keys = format!("q quit   s sort ({order})   tab {other}   space {pause}   ↑↓ scroll");
        frame.render_widget(Line::from(keys).reversed(), foot);
    }

    /// Says whether to go on.
    fn press(&mut self, key: Key) -> bool {
        match key {
            Key::Char('q') | Key::Esc | Key::Ctrl('c') => return false,
            Key::Char('s') => {
                let orders = Order::value_variants();
                self.order = orders[(self.order as usize + 1) % orders.len()];
            }
            Key::Char('\t') => (self.shows_edges, self.skipped) = (!self.shows_edges, 0),
            Key::Char(' ') => self.is_paused = !self.is_paused,
            Key::Down | Key::Char('j') => self.skipped += 1,
            Key::Up | Key::Char('k') => self.skipped = self.skipped.saturating_sub(1),
            Key::PageDown => self.skipped += 10,
            Key::PageUp => self.skipped = self.skipped.saturating_sub(10),
            _ => {}
        }
        true
    }
}

/// Runs until the user quits, the router ends or `should_stop`.
pub fn run(
    client: &mut Client,
    mut last: Status,
    (interval, order): (Duration, Order),
    should_stop: impl Fn() -> bool,
) -> Result<()> {
    let broken = |error: io::Error| Diagnostic::new(format!("cannot use the terminal: {error}"));
    let screen = io::stdout().into_raw_mode().and_then(IntoAlternateScreen::into_alternate_screen);
    let mut terminal =
        Terminal::new(TermionBackend::new(screen.map_err(broken)?)).map_err(broken)?;
    terminal.clear().map_err(broken)?;
    let (pressed, keys) = mpsc::channel();
    std::thread::spawn(move || {
        io::stdin().keys().map_while(Result::ok).try_for_each(|it| pressed.send(it))
    });

    let rates = Rates::between(&last, &last);
    let mut view = View { rates, order, shows_edges: false, is_paused: false, skipped: 0 };
    let (mut measured, mut wait) = (Instant::now(), interval.min(FIRST_INTERVAL));
    while !should_stop() {
        if measured.elapsed() >= wait && !view.is_paused {
            let status = client.status()?;
            view.rates = Rates::between(&last, &status);
            (last, measured, wait) = (status, Instant::now(), interval);
        }
        terminal.draw(|frame| view.draw(frame)).map_err(broken)?;
        match keys.recv_timeout(TICK.min(interval)) {
            Ok(key) if view.press(key) => {}
            Err(mpsc::RecvTimeoutError::Timeout) => {}
            _ => break,
        }
    }
    Ok(())
}
