"""The TIFF directories that DNG and EXIF are made of."""
