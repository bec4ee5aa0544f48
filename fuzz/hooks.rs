//! What the fuzz targets need of the private parts of the library.
