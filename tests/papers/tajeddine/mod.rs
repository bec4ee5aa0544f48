//! tajeddine
