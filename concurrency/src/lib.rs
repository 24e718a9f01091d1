//! A data plane verifier for multi-core controllers: many threads submit rule changes, and many
//! others query the network without ever waiting for the writer.
//!
//! ```
//! use deltanet_concurrency::{Guard, Refusal, Submission, Verifier};
//! use deltanet_engine::{Action, Network, Operation, Rule};
//! let verifier = Verifier::start(Network::new())?;
//! let (submitter, reader) = (verifier.submitter(), verifier.reader()); // clone into any thread
//! let prefix = "10.0.0.0/8".parse()?;
//! let route = |from, to| Operation::Insert(Rule::new(from, prefix, Action::forward(to)));
//! submitter.submit(route("a", "b"))?.wait()?;
//! let back = Submission::new(route("b", "a")).guard(Guard::loop_free());
//! assert!(matches!(submitter.submit(back)?.wait(), Err(Refusal::Loops(_)))); // b -> a -> b
//! assert!(reader.snapshot().loops().is_empty()); // takes no lock
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # How it works
//!
//! A [`Submitter`] puts a [`Submission`] in a bounded queue and gets a [`Receipt`]. The one writer
//! takes whatever is waiting, applies it to a clone of the newest network on a rayon pool, publishes
//! that clone under the next [`Version`], and only then resolves the receipts.
//!
//! A network is a persistent value, so a clone costs O(1) and shares all that it does not change.
//! A [`Reader`] takes a [`Snapshot`] with one atomic load, and may keep it for as long as it likes.
//! A [`Guard`] judges a submission on the writer's clone, so a reader never glimpses what is refused.
//! Under the built-in guards a lone operation is only screened, and gets a full check if it may matter.
//!
//! A caller that would wait anyway, and finds the writer idle, takes the writer's turn for a small
//! change. Every blocking call has an `_async` form, which needs no particular runtime.
//!
//! A [`Subscription`] delivers each version with its delta-graph, so that checks of what changed
//! run on the subscriber's thread. One that falls behind skips to the newest version, with one
//! exact delta.
//!
//! # Costs
//!
//! - Each version copies the parts of the network that it touches, so few large versions are
//!   cheaper than many small ones. Versions grow by themselves under load.
//! - A snapshot keeps alive whatever later versions replace: at most one whole network.
//! - Guards run on the writer, one at a time. A slow guard delays other submissions, but no reader.

mod board;
mod config;
mod draft;
mod guard;
mod metrics;
mod panic;
mod queue;
mod reader;
mod receipt;
mod reclaimer;
mod refusal;
mod signal;
mod snapshot;
mod submission;
mod submitter;
mod subscription;
mod sync;
mod verifier;
mod writer;

pub use board::WaitError;
pub use config::Config;
pub use guard::Guard;
pub use metrics::Metrics;
pub use reader::Reader;
pub use receipt::{Commit, Receipt};
pub use refusal::Refusal;
pub use snapshot::{Snapshot, Version};
pub use submission::Submission;
pub use submitter::{SubmitError, Submitter};
pub use subscription::{Subscription, Update};
pub use verifier::Verifier;
