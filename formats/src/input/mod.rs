//! One input of any format, as a stream of chunks.

mod census;
mod content;
mod detect;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fmt, fs};

use deltanet_engine::Batch;

use self::census::Census;
pub use self::content::Content;
use self::content::Piped;
use crate::decode::{Progress, archive};
use crate::devices::Devices;
use crate::error::{Error, Place};
use crate::stream::chunk::Chunk;
use crate::stream::doubt::Doubt;
use crate::stream::format::Format;
use crate::stream::import::Import;
use crate::stream::options::Options;
use crate::switches::{apkeep, ovs};
use crate::{limits, routers, text};

const STANDARD_INPUT: &str = "standard input";

/// A pipe that is silent for this long has nothing more ready.
const PAUSE: Duration = Duration::from_millis(1);

/// The longest that a pipe's chunk is held back while more keep coming.
const LINGER: Duration = Duration::from_millis(25);

/// A file, a folder, an archive or a pipe, read as a stream of [`Chunk`]s.
///
/// The operations before a bad line are delivered first, then the error, and then the stream ends.
///
/// Delta-net text is read and parsed ahead of the caller, on as many threads as the current rayon pool
/// has, up to eight. They are the input's own, because a read may block. Dropping the input stops them;
/// one that is waiting on a pipe ends when its read returns.
pub struct Input {
    place: Place,
    format: Format,
    devices: Devices,
    reader: Option<Reader>,
    import: Import,
    census: Census,
    progress: Progress,
    bytes_total: Option<u64>,
    has_operations: bool,
    /// Reported once the chunks before it have been delivered.
    error: Option<Error>,
}

enum Reader {
    Text(text::Reader),
    Apkeep(Box<apkeep::Updates>),
    /// A folder that has been read whole into the import.
    Tables,
}

impl Input {
    /// Opens a file, a folder, a zip or tar archive of one, or standard input if `path` is `-`. A pipe is taken
    /// for Delta-net text, so that opening it waits for no line.
    ///
    /// # Errors
    ///
    /// If it cannot be opened, is in no known format, or describes its devices wrongly.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let path = path.as_ref();
        if path.as_os_str() == "-" {
            return Self::from_reader(STANDARD_INPUT, io::stdin(), options);
        }
        if archive::is_archive(path) {
            let (_scratch, inner) = archive::unpack(path)?;
            return Self::open_unpacked(&inner, options);
        }
        Self::open_unpacked(path, options)
    }

    /// Opens files and folders that each hold [`Content::Routers`] as one network, or any one input. Unlike
    /// [`Self::open`] it waits for the first lines of a pipe, which may then hold devices' outputs too.
    ///
    /// # Errors
    ///
    /// As [`Self::open`], and if there is no path.
    pub fn open_all(paths: &[impl AsRef<Path>], options: &Options) -> Result<Self, Error> {
        let paths: Vec<&Path> = paths.iter().map(AsRef::as_ref).collect();
        let path = match paths[..] {
            [] => return Err(Place::named("input").invalid("no path was given")),
            [path]
                if options.format != Some(Format::Text) && Content::of(path) == Content::Pipe =>
            {
                path
            }
            [path] => return Self::open(path, options),
            _ => return Self::from_routers(&paths, options),
        };
        let (place, pipe): (Place, Box<dyn Read + Send>) = match path.as_os_str() == "-" {
            true => (Place::named(STANDARD_INPUT), Box::new(io::stdin())),
            false => (
                Place::of(path),
                Box::new(File::open(path).map_err(|error| Place::of(path).io(&error))?),
            ),
        };
        match content::sort_out(&place, pipe)? {
            Piped::Text(stream) => Self::from_text(place, stream, None, options),
            Piped::Saved(scratch) => Self::open(scratch.path(), options),
        }
    }

    fn open_unpacked(path: &Path, options: &Options) -> Result<Self, Error> {
        let place = Place::of(path);
        let metadata = fs::metadata(path).map_err(|error| place.io(&error))?;
        if metadata.is_dir() {
            return Self::from_folder(path, options);
        }
        let detect = || match Content::of(path) {
            Content::Routers => Format::Routers,
            Content::Devices if ovs::is_dump(path) => Format::Ovs,
            _ => Format::Text,
        };
        if let format @ (Format::Linux | Format::Routers | Format::Ovs) =
            options.format.unwrap_or_else(detect)
            && metadata.is_file()
        {
            return Self::from_folder(path, &options.clone().format(Some(format)));
        }
        let file = File::open(path).map_err(|error| place.io(&error))?;
        Self::from_text(
            place,
            Box::new(file),
            metadata.is_file().then_some(metadata.len()),
            options,
        )
    }

    /// Reads Delta-net text from `reader` as it arrives. Messages call it `name`.
    ///
    /// # Errors
    ///
    /// If `options` ask for a format that needs a folder, or no thread can be started.
    pub fn from_reader(
        name: &str,
        reader: impl Read + Send + 'static,
        options: &Options,
    ) -> Result<Self, Error> {
        Self::from_text(Place::named(name), Box::new(reader), None, options)
    }

    /// The next chunks, for [`Network::apply_batches`](deltanet_engine::Network::apply_batches). None
    /// at all means the end.
    ///
    /// It gathers whole chunks until they hold `operations`. On a pipe it waits for the first alone, and
    /// adds only those that follow at once.
    ///
    /// # Errors
    ///
    /// At a bad line, once every operation before it has been returned.
    pub fn next_chunks(&mut self, operations: usize) -> Result<Vec<Chunk>, Error> {
        let Some(first) = self.next().transpose()? else { return Ok(Vec::new()) };
        let (mut held, mut chunks) = (first.batch.len(), vec![first]);
        let (is_pipe, start) = (self.bytes_total.is_none(), Instant::now());
        while held < operations && !(is_pipe && start.elapsed() > LINGER) {
            let Some(chunk) = self.next_within(is_pipe.then_some(PAUSE)) else { break };
            held += chunk.batch.len();
            chunks.push(chunk);
        }
        Ok(chunks)
    }

    /// The path, or `standard input`.
    pub fn name(&self) -> &str {
        self.place.file()
    }

    /// The format that was detected or asked for.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The devices and cables. Delta-net text has none.
    pub fn devices(&self) -> &Devices {
        &self.devices
    }

    /// The bytes behind the chunks delivered so far, as stored: before decompression.
    pub fn bytes_read(&self) -> u64 {
        self.progress.bytes
    }

    /// What [`Self::bytes_read`] will reach, if that is known.
    pub fn bytes_total(&self) -> Option<u64> {
        self.bytes_total
    }

    /// The lines behind the chunks delivered so far, with blank lines and comments.
    pub fn lines_read(&self) -> u64 {
        self.progress.lines
    }

    /// How many entries [`Options::skip_unsupported`] has left out so far.
    pub fn skipped(&self) -> u64 {
        self.import.skipped()
    }

    /// What the input leaves open. A folder's doubts are all known once it is open.
    pub fn doubts(&self) -> &[Doubt] {
        self.import.doubts()
    }

    /// Whether an entry has been left out or a doubt remains, so that answers may differ from the real
    /// network's.
    pub fn is_approximate(&self) -> bool {
        self.skipped() > 0 || !self.doubts().is_empty()
    }

    fn new(place: Place, format: Format, options: &Options) -> Self {
        Self {
            place,
            format,
            devices: Devices::default(),
            reader: Some(Reader::Tables),
            import: Import::new(options),
            census: Census::new(limits::NODES),
            progress: Progress::default(),
            bytes_total: None,
            has_operations: false,
            error: None,
        }
    }

    fn from_text(
        place: Place,
        stream: Box<dyn Read + Send>,
        bytes_total: Option<u64>,
        options: &Options,
    ) -> Result<Self, Error> {
        if let Some(format) = options.format.filter(|&format| format != Format::Text) {
            return Err(
                place.invalid(format!("the {format} format is a folder, not a single file"))
            );
        }
        let reader = Some(Reader::Text(text::Reader::start(&place, stream, bytes_total, options)?));
        Ok(Self { reader, bytes_total, ..Self::new(place, Format::Text, options) })
    }

    fn from_folder(folder: &Path, options: &Options) -> Result<Self, Error> {
        let format = options.format.map_or_else(|| detect::folder_format(folder), Ok)?;
        let mut input = Self::new(Place::of(folder), format, options);
        input.devices = match format {
            Format::Text => {
                return Err(input.place.invalid("Delta-net text is a file, not a folder"));
            }
            Format::Apkeep => {
                let (devices, updates) = apkeep::open(folder, options, &mut input.import)?;
                input.bytes_total = updates.bytes_total();
                input.reader = Some(Reader::Apkeep(Box::new(updates)));
                devices
            }
            Format::Linux | Format::Routers => return Self::from_routers(&[folder], options),
            Format::Ovs => ovs::read(folder, &mut input.import)?,
        };
        Ok(input)
    }

    fn from_routers(paths: &[&Path], options: &Options) -> Result<Self, Error> {
        let mut input = Self::new(Place::of(paths[0]), Format::Routers, options);
        (input.devices, input.format) = routers::read(paths, &mut input.import)?;
        Ok(input)
    }

    /// `None` at the end, at an error, or when `patience` runs out.
    fn next_within(&mut self, patience: Option<Duration>) -> Option<Chunk> {
        loop {
            let mut chunk = match self.import.take_chunk() {
                Some(chunk) => chunk,
                None => self.read(patience)?,
            };
            if let Err(error) = self.census.admit(&mut chunk) {
                self.import.take_chunks();
                self.fail(error);
            }
            self.has_operations |= !chunk.batch.is_empty();
            if !chunk.batch.is_empty() || !chunk.notices.is_empty() {
                return Some(chunk);
            }
        }
    }

    /// Moves the reader on. The chunk may be empty, with the news in the import instead.
    fn read(&mut self, patience: Option<Duration>) -> Option<Chunk> {
        let mut chunk = Chunk::new(&self.place, Batch::new());
        let has_more = match self.reader.as_mut()? {
            Reader::Text(reader) => {
                let part = reader.next(patience)?;
                (chunk, self.progress) = (part.chunk, part.progress);
                part.has_more
            }
            Reader::Apkeep(updates) => {
                let has_more = updates.read(&self.devices, &mut self.import);
                self.progress = updates.progress();
                has_more
            }
            Reader::Tables => Ok(false),
        };
        match has_more {
            Ok(true) => {}
            Ok(false) => self.finish(&mut chunk),
            Err(error) => self.fail(error),
        }
        Some(chunk)
    }

    fn finish(&mut self, last: &mut Chunk) {
        self.reader = None;
        if !self.has_operations {
            last.notices.push(self.place.notice("the input is empty: it holds no rules"));
        }
    }

    fn fail(&mut self, error: Error) {
        (self.reader, self.error) = (None, Some(error));
    }
}

impl Iterator for Input {
    type Item = Result<Chunk, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_within(None).map(Ok).or_else(|| self.error.take().map(Err))
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Input");
        fields.field("name", &self.name()).field("format", &self.format).finish_non_exhaustive()
    }
}
