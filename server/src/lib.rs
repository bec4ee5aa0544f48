//! The pirx HTTP service.
