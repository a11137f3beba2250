"""Files in and out: segmentations become pictures of the patch, and results go back."""
