//! Conformance cases and a simulated disk for testing filectl and its plugins.

pub mod conformance;
pub mod seeded;
pub mod sim;
