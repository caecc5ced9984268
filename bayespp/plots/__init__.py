"""Drawing from labelled arrays. Matplotlib is imported only by the modules here."""
