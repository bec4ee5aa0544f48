//! vardy_yaakobi
