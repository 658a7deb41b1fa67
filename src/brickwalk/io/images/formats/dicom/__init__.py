"""DICOM: the frames in a file, and the series that they make."""
