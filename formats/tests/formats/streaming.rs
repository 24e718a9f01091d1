//! Reading ahead: order, bounds, and pipes that deliver slowly.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Sender};

use deltanet_formats::{ErrorKind, Input, Options};

use crate::reading::{Reading, folder, utf16};

fn numbered_line(number: u64) -> String {
    format!("+10.0.0.0/8,a-node-with-a-long-name-{},and-another-of-them,{number}\n", number % 7)
}

#[test]
fn large_file_keeps_its_order_and_lines_on_any_number_of_threads() {
    let is_comment = |number: u64| number.is_multiple_of(1000);
    let line = |number| if is_comment(number) { "#\r\n".to_owned() } else { numbered_line(number) };
    let text: String = (1..=70_000).map(line).chain(["bad\n".to_owned()]).collect();
    let folder = folder(&[("in", &text)]);
    for threads in [1, 4] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let options = Options::new().read_ahead(0);
        let reading = pool.install(|| Reading::of_path(&folder.path().join("in"), &options));
        reading.assert_error(Some(70_001), "\"bad\"");
        let priorities = reading.operations.iter().map(|op| u64::from(op.rule().priority().0));
        assert!(priorities.eq(reading.lines.iter().copied()));
        assert!((1..=70_000).filter(|&number| !is_comment(number)).eq(reading.lines));
    }
}

#[test]
fn next_chunks_gathers_enough_and_reports_progress() {
    let text: String = (1..=60_000).map(numbered_line).collect();
    let folder = folder(&[("in", &text)]);
    let mut input = Input::open(folder.path().join("in"), &Options::new()).unwrap();
    let mut next = |wanted| {
        let chunks = input.next_chunks(wanted).unwrap();
        (chunks.iter().map(|chunk| chunk.batch().len()).sum::<usize>(), input.lines_read())
    };
    let (first, lines) = next(20_000);
    assert!((20_000..60_000).contains(&first) && lines == first as u64);
    assert_eq!((next(usize::MAX), next(1)), ((60_000 - first, 60_000), (0, 60_000)));
    let size = text.len() as u64;
    assert_eq!((input.bytes_read(), input.bytes_total()), (size, Some(size)));
}

#[test]
fn next_chunks_gives_the_error_after_the_operations_before_it() {
    let mut input = Input::from_reader("in", &b"::/0,a,b\nbad\n"[..], &Options::new()).unwrap();
    assert_eq!(input.next_chunks(100).unwrap()[0].batch().len(), 1);
    assert_eq!(input.next_chunks(100).unwrap_err().place().line(), Some(2));
    assert!(input.next_chunks(100).unwrap().is_empty());
}

/// Each line is sent only after the one before it has come out, so a reader that waits for more hangs.
#[test]
fn slow_pipe_yields_each_line_as_it_arrives() {
    type Wrap = fn(io::PipeWriter) -> Box<dyn Write>;
    type Encode = fn(&str) -> Vec<u8>;
    let plain: Wrap = |pipe| Box::new(pipe);
    let as_is: Encode = |line| line.into();
    let pipes: [(Wrap, Encode); 6] = [
        (plain, as_is),
        (plain, |line| line.replace('\n', "\r").into()),
        (plain, |line| format!("\u{feff}{}", line.replace('\n', "\r\n")).into()),
        (plain, |line| utf16(line, u16::to_le_bytes)),
        (|pipe| Box::new(flate2::write::GzEncoder::new(pipe, flate2::Compression::fast())), as_is),
        (|pipe| Box::new(zstd::Encoder::new(pipe, 1).unwrap().auto_finish()), as_is),
    ];
    for (wrap, encode) in pipes {
        let (reader, writer) = io::pipe().unwrap();
        let mut input = Input::from_reader("in", reader, &Options::new()).unwrap();
        let mut writer = wrap(writer);
        for number in 1..=3 {
            writer.write_all(&encode("::,a,b\n")).and_then(|()| writer.flush()).unwrap();
            let chunks = input.next_chunks(1 << 20).unwrap();
            assert_eq!((chunks.len(), chunks[0].line(0)), (1, number));
        }
        drop(writer);
        assert!(input.next_chunks(1).unwrap().is_empty());
    }
}

#[test]
fn until_ends_a_pipe_that_stays_open() {
    let (reader, mut writer) = io::pipe().unwrap();
    writer.write_all(b"::,a,b\n::,b,c\n").unwrap();
    let input = Input::from_reader("in", reader, &Options::new().until(Some(2))).unwrap();
    assert_eq!(Reading::of(input).lines, [1, 2]);
}

struct Endless {
    reads: Arc<AtomicU64>,
    _alive: Sender<()>,
}

impl Read for Endless {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reads.fetch_add(1, Ordering::Relaxed);
        (&b"\n\n\n\n::,a,b\n"[..]).read(buffer)
    }
}

#[test]
fn reading_stays_a_bounded_way_ahead_and_stops_with_the_input() {
    let (reads, (_alive, ended)) = (Arc::new(AtomicU64::new(0)), mpsc::channel());
    let endless = Endless { reads: reads.clone(), _alive };
    let mut input = Input::from_reader("in", endless, &Options::new().read_ahead(0)).unwrap();
    for taken in 1..=500 {
        input.next().unwrap().unwrap();
        std::thread::yield_now();
        assert!(reads.load(Ordering::Relaxed) < taken + 16);
    }
    drop(input);
    assert!(ended.recv().is_err());
}

#[test]
fn stream_that_panics_is_an_error_and_not_the_end() {
    struct Panics;
    impl Read for Panics {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            std::panic::resume_unwind(Box::new(()))
        }
    }
    let input = Input::from_reader("in", b"::,a,b\n".chain(Panics), &Options::new()).unwrap();
    let reading = Reading::of(input);
    assert_eq!(reading.assert_error(None, "stopped").kind(), ErrorKind::Io);
    assert_eq!(reading.lines, [1]);
}
