"""What the HTML report shows beside its findings. It must be kept while the frames are still in the journal."""
