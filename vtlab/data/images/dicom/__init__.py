"""The pixels of DICOM files, through the `dicom` extra."""
