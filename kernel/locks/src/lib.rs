//! The lock table: fair queues, deadlock detection and time-outs.
