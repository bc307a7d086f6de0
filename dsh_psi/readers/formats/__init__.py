"""One module for each format, which turns a file into rows of cells or straight into arrays."""
