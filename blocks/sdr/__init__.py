"""Every way in and out for samples: files, streams, SigMF, sound and GNU Radio."""
