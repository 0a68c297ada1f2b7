//! Threads for the work that may block.

use crossbeam_channel::Sender;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{io, thread};

/// What a worker sends back: its result, or its panic.
pub(super) type Reply<R> = thread::Result<R>;

/// Starts a thread that answers each message with `work`, and ends when the sender is dropped.
pub(super) fn spawn<M: Send + 'static, R: Send + 'static>(
    name: String,
    replies: Sender<Reply<R>>,
    mut work: impl FnMut(M) -> R + Send + 'static,
) -> io::Result<(Sender<M>, thread::JoinHandle<()>)> {
    let (sender, messages) = crossbeam_channel::bounded(1);
    let thread = thread::Builder::new().name(name).spawn(move || {
        for message in messages {
            if replies.send(catch_unwind(AssertUnwindSafe(|| work(message)))).is_err() {
                break;
            }
        }
    })?;
    Ok((sender, thread))
}

/// The result, or the worker's panic carried on in this thread.
pub(super) fn unwrap<R>(reply: Reply<R>) -> R {
    reply.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
