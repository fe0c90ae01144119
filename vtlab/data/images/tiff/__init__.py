"""TIFF and BigTIFF, with the variants of microscopes and slide scanners."""
