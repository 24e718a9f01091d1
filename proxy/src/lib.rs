//! An OpenFlow 1.3 proxy that verifies each change between a controller and its switches.
//!
//! A [`Proxy`] relays every message unchanged and in order, and keeps the switches' flows, groups and ports in a
//! [pipeline](deltanet_concurrency), which any thread can query. With a [guard](Config::guard), a change that would
//! start a loop or break a policy is answered with an error, and never gets to the switch. There is no TLS.
//!
//! ```no_run
//! use std::ops::ControlFlow;
//! use deltanet_proxy::{Config, Event, Proxy};
//!
//! let config = Config::new("127.0.0.1:6653".parse()?, "127.0.0.1:6654".parse()?);
//! let proxy = Proxy::bind(config.guard(true).cables_from_ovs(true))?;
//! let reader = proxy.reader(); // for other threads
//! proxy.run(|event| {
//!     if let Event::Refused(refused) = event {
//!         println!("{}: refused {}", refused.switch, refused.what);
//!     }
//!     ControlFlow::Continue(())
//! })?;
//! println!("{} loops", reader.snapshot().loops().len());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod config;
mod event;
mod link;
mod server;
mod state;
mod verdicts;

pub use config::Config;
pub use event::{Changed, Error, Event, Refused, Totals};
pub use server::{Proxy, Stopper};
