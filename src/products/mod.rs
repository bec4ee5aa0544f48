//! The `products` module.
