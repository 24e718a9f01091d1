//! An OpenFlow 1.3 proxy that verifies each change between a controller and its switches.
//!
//! A [`Proxy`] relays the messages of both, and keeps the switches' flows, groups and ports in a
//! [pipeline](deltanet_concurrency), which any thread can query. With a [guard](Config::guard), a change that may
//! start a loop or break a policy is answered with an error, and never gets to the switch. There is no TLS.
//!
//! The sockets have a thread of their own. So only a guarded change waits for a verification, with what the controller
//! sends to the same switch after it, and echoes pass even those.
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
mod follower;
mod relay;
mod server;
mod state;
#[cfg(test)]
mod tests;
mod verdicts;
mod wire;
mod work;

pub use config::Config;
pub use event::{Changed, Error, Event, Refused, Totals};
pub use server::{Proxy, Stopper};
