"""Ready-made flowgraphs. Unlike the rest of the library, these modules import GNU Radio."""
