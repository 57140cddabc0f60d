"""From a radio's samples to clean ones, before any frame or packet is looked for."""
