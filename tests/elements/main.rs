//! Tests of the elements in real pipelines. They are one program, as each costs a link.

mod choosing;
mod kit;
mod receiving;
mod switching;
