//! The IDCAMS language: cards become tokens, tokens statements, and a command's tokens parameters.

pub(crate) mod keywords;
mod lexer;
mod modal;
mod params;

pub(crate) use lexer::{Literal, Token};
pub(crate) use modal::{Comparison, Parser, Statement, Variable};
pub(crate) use params::{Param, Params};
