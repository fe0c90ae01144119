"""Reading JPEG 2000 files: info, extract, decode and verify."""
