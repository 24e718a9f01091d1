//! One device's outputs, and the parts of its tables that they leave out.

use std::collections::BTreeSet;

use crate::error::{Error, Notice, Place, quote};
use crate::routers::draft::Draft;
use crate::routers::model::{DEFAULT_VRF, Family, Router};
use crate::routers::show::{Body, Line, Reader, Request, Section, Subject};
use crate::routers::vendors::command_for_routes;
use crate::stream::import::Import;

pub(super) struct Device {
    pub draft: Draft,
    /// Whether any of its outputs was read.
    pub is_read: bool,
    /// Where something first showed that it exists.
    pub trace: Option<Place>,
    /// The firewalls and rules that were read in full.
    whole: BTreeSet<Subject>,
    gaps: Vec<Gap>,
    /// Whether the routes of all VRFs were asked for at once, and read.
    has_all_tables: bool,
    /// About lines that may as well be another device's.
    pub doubts: Vec<Notice>,
}

/// A table that is filtered, or in no known form. That does no harm if another output has it in full.
struct Gap {
    place: Place,
    command: String,
    request: Request,
    family: Family,
    /// The one VRF or table that it is about.
    table: Option<String>,
    /// What is left to read.
    excerpt: Option<Excerpt>,
}

enum Excerpt {
    /// With the number of each line.
    Text(&'static Reader, Vec<(u32, String)>),
    Json(String),
}

impl Device {
    pub fn new(name: &str, place: &Place, keeps_text: bool) -> Self {
        let (whole, gaps, doubts) = Default::default();
        Self {
            draft: Draft::new(name, place.whole(), keeps_text),
            is_read: false,
            trace: None,
            has_all_tables: false,
            whole,
            gaps,
            doubts,
        }
    }

    pub fn has_routes(&self) -> bool {
        self.draft.linux.has_routes || self.draft.vendor.has_routes()
    }

    /// Returns whether `section` was of a kind that counts.
    pub fn read(&mut self, section: &Section<'_>) -> Result<bool, Error> {
        let is_table = !matches!(section.body, Body::Text(reader, _) if reader.owns.is_none());
        if section.request.is_filtered && is_table {
            self.note_gap(section);
            return Ok(true);
        }
        if !self.is_read {
            self.draft.router.place = section.place.whole();
        }
        let counts = self.draft.read(section)?;
        self.is_read |= counts || self.draft.linux.empty_lists > 0;
        self.whole.extend(counts.then_some(section.request.subject));
        self.has_all_tables |=
            counts && section.request.subject == Subject::Routes && asks_for_all(section.command);
        if counts && section.is_cut {
            let end = section
                .lines()
                .last()
                .map_or(section.place.clone(), |line| section.place.at(line.number.into()));
            self.doubts.push(end.notice("the output was broken off at the pager; collect it again, after `terminal length 0` or with `| no-more`"));
        }
        Ok(counts)
    }

    pub fn note_gap(&mut self, section: &Section<'_>) {
        let lines =
            || section.lines().iter().map(|line| (line.number, line.text.to_owned())).collect();
        let excerpt = match section.body {
            _ if !section.request.is_filtered => None,
            Body::Text(reader, _) => Some(Excerpt::Text(reader, lines())),
            Body::Json(text) => Some(Excerpt::Json(text.to_owned())),
            Body::Unread(_) => None,
        };
        let is_ipv6 = section.is_ipv6() || section.command.contains("::");
        let table =
            section.command.split_once(" table ").and_then(|(_, rest)| rest.split(' ').next());
        let table = table.map(|name| {
            name.trim_end_matches("inet.0").trim_end_matches("inet6.0").trim_end_matches('.')
        });
        self.trace.get_or_insert_with(|| section.place.clone());
        self.gaps.push(Gap {
            place: section.place.clone(),
            command: section.command.to_owned(),
            request: section.request,
            family: if is_ipv6 { Family::V6 } else { Family::V4 },
            table: section
                .vrf()
                .or(table)
                .filter(|name| !matches!(*name, "" | "all"))
                .map(str::to_owned),
            excerpt,
        });
    }

    /// Reads the filtered outputs that are all there is.
    pub fn read_excerpts(&mut self) {
        let has_routes = self.has_routes();
        for Gap { place, command, request, excerpt, .. } in &self.gaps {
            let is_needed = if request.subject == Subject::Routes {
                !has_routes
            } else {
                !self.whole.contains(&request.subject)
            };
            let Some(excerpt) = excerpt.as_ref().filter(|_| is_needed) else { continue };
            let body = match excerpt {
                Excerpt::Text(reader, lines) => Body::Text(
                    reader,
                    lines.iter().map(|(number, text)| Line { number: *number, text }).collect(),
                ),
                Excerpt::Json(text) => Body::Json(text),
            };
            let section = Section {
                place: place.clone(),
                host: None,
                command,
                request: *request,
                turn: 1,
                session: 0,
                prompt_vrf: None,
                is_cut: false,
                body,
            };
            // A filter may tear an entry apart. The result is in doubt whether or not the rest can be read.
            self.is_read |= self.draft.read(&section).unwrap_or(false);
        }
        self.whole.extend(has_routes.then_some(Subject::Routes));
    }

    /// Whether its routes are known only from outputs that could not be read.
    pub fn lacks_routes(&self) -> bool {
        !self.has_routes() && self.gaps.iter().any(|gap| gap.request.subject == Subject::Routes)
    }

    /// The router, and a doubt for each part of it that is missing.
    pub fn finish(
        self,
        is_alone: bool,
        import: &mut Import,
    ) -> Result<(Router, Vec<Notice>), Error> {
        let (router, mut doubts) = (self.draft.finish(is_alone, import)?, Vec::new());
        for gap in self.gaps {
            let (command, name) =
                (quote(&gap.command), gap.table.as_deref().unwrap_or(DEFAULT_VRF));
            let (has_table, needed) = match gap.request.subject {
                Subject::Rules(needed) => (true, needed),
                _ => {
                    let is_one = !asks_for_all(&gap.command)
                        || gap.request.is_filtered && self.has_all_tables;
                    let table = router
                        .table_of(gap.family, name)
                        .filter(|_| name == DEFAULT_VRF || router.vrfs.contains_key(name));
                    (
                        is_one && table.or(router.table(gap.family, &name.into())).is_some(),
                        command_for_routes(router.system, gap.family),
                    )
                }
            };
            let fault = if gap.request.is_filtered {
                "shows only some of its table"
            } else {
                "is in no known form"
            };
            if has_table && self.whole.contains(&gap.request.subject) {
                import.notice(gap.place.notice(format!(
                    "not read: {command} {fault}, which another output has in full"
                )));
            } else {
                doubts.push(
                    gap.place
                        .notice(format!("{command} {fault}; add the whole output of `{needed}`")),
                );
            }
        }
        doubts.dedup_by(|a, b| a.message() == b.message());
        Ok((router, doubts))
    }
}

fn asks_for_all(command: &str) -> bool {
    command.split([' ', '_', '-']).any(|word| matches!(word, "all" | "*"))
}
